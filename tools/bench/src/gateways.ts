// What each gateway uses when one, two and four of them share the same files.

import { symlinkSync } from 'node:fs';
import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, type RedisServer, ServerProcess } from '@tidemark/servers';
import { BatchAnswer } from './everyday/batch.ts';
import { EVERYDAY_SHARE } from './everyday/everyday.ts';
import { FILES, prepareViews } from './everyday/input.ts';
import type { JobRun } from './everyday/job-run.ts';
import { JOBS } from './everyday/jobs.ts';
import { describePipeline } from './everyday/tidemark.ts';
import { measure, TIDEMARK } from './measure.ts';
import type { Options } from './options.ts';
import { cpuSecondsOf } from './process-tree.ts';
import { redisFigure, startDurableRedis } from './redis.ts';
import { counted, rounded } from './report.ts';

const GATEWAY_COUNTS = [1, 2, 4];
/** Read before the meters start, so that each gateway has compiled its code, as one that has run for long has. */
const WARMING_FILES = 4;
/** Long enough for services to start, and for the worker to catch up. */
const SETTLE_MS = 500;
const POLL_MS = 200;
const TIMEOUT_MS = 300_000;

interface Gateway {
  server: ServerProcess;
  port: number;
}

async function readMetric({ port }: Gateway, name: string): Promise<number> {
  const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
  return Number(new RegExp(`^tidemark_${name}\\{.*\\} (\\S+)$`, 'm').exec(text)?.[1]);
}

const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

function readAll(gateways: readonly Gateway[], name: string): Promise<number[]> {
  return Promise.all(gateways.map((gateway) => readMetric(gateway, name)));
}

async function untilAppended(gateways: readonly Gateway[], events: number): Promise<void> {
  const startedMs = performance.now();
  while (sum(await readAll(gateways, 'source_events_total')) < events) {
    if (performance.now() - startedMs > TIMEOUT_MS) throw new Error('The gateways have not read the files.');
    await sleep(POLL_MS);
  }
}

/** Each meter has a value for each process that it watches. */
async function readMeters(gateways: readonly Gateway[], redis: RedisServer): Promise<Record<string, number[]>> {
  const redisCpu = await Promise.all(['user', 'sys'].map((part) => redisFigure(redis, `used_cpu_${part}_main_thread`)));
  return {
    'wall s': [performance.now() / 1000],
    'CPU s of each': gateways.map(({ server }) => cpuSecondsOf(server.pid)),
    'M events of each': (await readAll(gateways, 'source_events_total')).map((count) => count / 1e6),
    'appending s': [sum(await readAll(gateways, 'source_append_seconds_total'))],
    'Redis CPU s': [sum(redisCpu)],
  };
}

async function runWith(count: number, run: JobRun, events: number): Promise<object> {
  const { directory, input, job } = run;
  await rm(directory, { recursive: true, force: true });
  const [landing, folder] = [join(directory, 'landing'), job.format ?? 'jsonl'];
  await mkdir(join(landing, folder), { recursive: true });
  const names = (await readdir(join(input, folder))).sort();
  const land = (some: string[]): void => {
    for (const name of some) symlinkSync(join(input, folder, name), join(landing, folder, name));
  };
  await writeFile(join(directory, 'pipeline.yaml'), JSON.stringify(describePipeline({ ...run, input: landing })));
  const redis = await startDurableRedis();
  const flags = ['pipeline.yaml', '--redis', redis.url];
  const create = (...args: string[]): ServerProcess =>
    new ServerProcess(process.execPath, [TIDEMARK, ...args], /Joined/, { cwd: directory });
  const ports = await Promise.all(Array.from({ length: count }, () => freePort()));
  const gateways = ports.map((port) => ({ port, server: create('gateway', ...flags, '--port', String(port)) }));
  const servers = [create('worker', ...flags, '--no-port'), ...gateways.map(({ server }) => server)];
  try {
    await Promise.all(servers.map((server) => server.start()));
    await sleep(SETTLE_MS);
    land(names.slice(0, WARMING_FILES));
    await untilAppended(gateways, (events / FILES) * WARMING_FILES);
    await sleep(SETTLE_MS);
    const before = await readMeters(gateways, redis);
    land(names.slice(WARMING_FILES));
    await untilAppended(gateways, events);
    const after = await readMeters(gateways, redis);
    const describe = (meter: string): string =>
      after[meter].map((value, index) => rounded(value - before[meter][index])).join(' ');
    await Promise.all(servers.map((server) => server.end('SIGTERM')));
    await measure(directory, [TIDEMARK, 'run', ...flags, '--drain']);
    return Object.fromEntries(Object.keys(after).map((meter) => [meter, describe(meter)]));
  } finally {
    await Promise.all(servers.map((server) => server.end('SIGKILL')));
    await redis.stop();
  }
}

/** It runs the first of `--jobs` that reads one stream. */
export async function benchGateways(options: Options): Promise<void> {
  const job = options.everyday.jobs.find(({ joins }) => !joins) ?? JOBS[0];
  const events = options.events * EVERYDAY_SHARE;
  const input = await prepareViews(options.root, events, job.format ?? 'jsonl');
  const answer = await BatchAnswer.compute(job, input);
  const directory = join(options.root, 'gateways');
  const run: JobRun = { job, input, directory, columns: answer.columns, isWide: options.everyday.isWide };
  const rows: Record<number, object> = {};
  for (const count of GATEWAY_COUNTS) {
    rows[count] = await runWith(count, run, events);
    console.log(`${job.name}  ${count} of the gateways; ${counted(await answer.check('redis', run))} rows agree`);
  }
  answer.close();
  console.table(rows);
}
