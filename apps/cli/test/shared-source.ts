// A source that several gateways read, held to what one process makes of it.

import { at, duck, freePort, randomFrom, SEED, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, vi } from 'vitest';

const WINDOWS = 'FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
/** The order of arrival decides each of these answers, and where batches end decides what is late. */
export const ORDERED_KEYS = {
  schema: { id: 'long', who: 'string', n: 'long', ts: 'timestamp' },
  time: { column: 'ts' },
  partition_by: 'who',
  partitions: 3,
  // The source stops while no worker runs, so that the test can pick its moment.
  ingest: { max_backlog: '1280KB' },
  dedupe: { key: ['who', 'n'], within: '1m' },
  queries: {
    ties: { sql: `SELECT window_start, arg_max(id, n // 500) AS first, count(*) AS kept, sum(id) AS ids ${WINDOWS}` },
    balances: { sql: 'SELECT who, clamped_sum(n - 500) AS balance FROM events GROUP BY who' },
  },
};

/** One of several parts that cover the same times. A few of its events are bad, and some are far behind. */
export function makeEvents(part, count, fromSecond = 0) {
  const { below } = randomFrom(SEED + part);
  return Array.from({ length: count }, (_, index) => ({
    id: part * count + index,
    who: `u${below(40)}`,
    n: index % 997 === 0 ? 'bad' : below(1000),
    ts: at(fromSecond + (index * 100) / count - (below(20) === 0 ? below(60) : 0)),
  }));
}

async function startGateway(project, flags) {
  const port = await freePort();
  const running = project.start(['gateway', ...flags, '--port', String(port)]);
  const readMetric = async (name) => {
    const text = await (await fetch(`http://127.0.0.1:${port}/metrics`)).text();
    return Number(new RegExp(`^tidemark_${name}\\{.*\\} (\\S+)$`, 'm').exec(text)?.[1]);
  };
  await expect.poll(() => readMetric('source_events_total')).toBeGreaterThanOrEqual(0);
  return Object.assign(running, { readMetric });
}

async function drainInto(project, folder, flags) {
  await project.tidemark('run', ...flags, '--drain', '--out', folder);
  const tables = Object.keys(ORDERED_KEYS.queries).map((query) =>
    duck('FROM read_json(?) ORDER BY ALL', [project.path(`${folder}/${query}.jsonl`)]),
  );
  return { tables: await Promise.all(tables), summary: JSON.parse(project.read(`${folder}/summary.json`)) };
}

/** Three gateways begin on the project's source together. The one that has the turn when the backlog is full is killed. */
export async function checkSharingThroughKill(project, name, inputCount) {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  const key = (suffix) => `tidemark:{default:${name}:all}:${suffix}`;
  const flags = ['pipeline.yaml', '--redis', redis.url];
  // Nobody leads until all are there.
  await redis.call('HSET', key('leases'), 'source:owner', 'test', 'source:until', Number.MAX_SAFE_INTEGER);
  const [alone, ...gateways] = await Promise.all([
    drainInto(project, 'alone', ['pipeline.yaml']),
    ...[1, 2, 3].map(() => startGateway(project, [...flags, '--lease-ttl', '2s'])),
  ]);
  const readAll = (metric) => Promise.all(gateways.map(({ readMetric }) => readMetric(metric)));
  await expect.poll(() => redis.call('ZCARD', key('gateways'))).toBe(3);
  await redis.call('HDEL', key('leases'), 'source:owner', 'source:until');

  const sumAppended = async () => {
    const sizes = await Promise.all(
      [0, 1, 2].map((slot) => redis.call('HGET', key('meta').replace(':all', `:${slot}`), 'appendedBytes')),
    );
    return sizes.reduce((sum, size) => sum + Number(size), 0);
  };
  await expect.poll(sumAppended).toBeGreaterThan(640 << 10);
  const findHolder = async () => gateways[(await readAll('source_turn')).indexOf(1)];
  const holder = await vi.waitUntil(findHolder, { timeout: 120_000 });
  const appended = await readAll('source_events_total');
  expect(appended.filter((count) => count > 0).length).toBeGreaterThan(1);
  expect(appended[0] + appended[1] + appended[2]).toBeLessThan(alone.summary.events);
  await holder.stop('SIGKILL');
  gateways.splice(gateways.indexOf(holder), 1);

  const worker = project.start(['worker', ...flags, '--no-port']);
  const countInputs = async () => JSON.parse(await redis.call('HGET', key('notes'), 'cursor')).input - 1;
  await expect.poll(countInputs).toBe(inputCount);
  for (const { status } of await Promise.all([worker, ...gateways].map(({ stop }) => stop()))) expect(status).toBe(0);
  expect(await drainInto(project, 'shared', flags)).toEqual(alone);
  expect(Math.min(alone.summary.duplicates, alone.summary.rejected, alone.summary.late.ties)).toBeGreaterThan(0);
}
