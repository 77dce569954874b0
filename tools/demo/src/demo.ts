// Runs the click example in demo/ as a user would: `generate` beside `run`, and then `verify`.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFile, mkdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const RATE = 5000;
/** Clicks from before the start, so that windows are sealed from the first moment. */
const HISTORY_SECONDS = 22;

const { values } = parseArgs({
  options: { seconds: { type: 'string', default: '30' }, dir: { type: 'string', default: 'demo' } },
});

function tidemark(...args: string[]): ChildProcess {
  // The generator's messages would land in the middle of the run's progress line.
  const stderr = args.includes('--duration') ? 'ignore' : 'inherit';
  return spawn(process.execPath, [join(ROOT, 'apps/cli/bin/tidemark.js'), ...args], {
    cwd: values.dir,
    stdio: ['ignore', 'inherit', stderr],
  });
}

async function succeeds(child: ChildProcess): Promise<void> {
  const [status] = await once(child, 'exit');
  if (status !== 0) throw new Error(`tidemark ${child.spawnargs[2]} failed.`);
}

async function runLive(clicks: string[]): Promise<void> {
  const generator = tidemark('generate', ...clicks, '--seed', '2', '--duration', `${values.seconds}s`);
  const pipeline = tidemark('run', 'pipeline.yaml');
  const stop = (): void => {
    for (const child of [generator, pipeline]) child.kill('SIGTERM');
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  await Promise.all([succeeds(generator).finally(stop), succeeds(pipeline).finally(stop)]);
}

async function demo(): Promise<void> {
  await mkdir(values.dir, { recursive: true });
  for (const name of ['landing', 'output', '.tidemark'])
    await rm(join(values.dir, name), { recursive: true, force: true });
  await copyFile(join(ROOT, 'examples/clicks/pipeline.yaml'), join(values.dir, 'pipeline.yaml'));

  const clicks = ['landing', '--rate', String(RATE)];
  const start = new Date(Date.now() - HISTORY_SECONDS * 1000).toISOString();
  await succeeds(tidemark('generate', ...clicks, '--count', String(RATE * HISTORY_SECONDS), '--start', start));
  await runLive([...clicks, '--late', '0.1%', '--late-by', '15s']);

  console.error('\nChecking the Parquet output against the archived events:');
  await succeeds(tidemark('verify', 'pipeline.yaml'));
  console.error(`\nThe Parquet files are in ${join(values.dir, 'output')}. Try:`);
  console.error(
    `  node_modules/.bin/tidemark query ${join(values.dir, 'pipeline.yaml')} "SELECT * FROM uv ORDER BY window_start"`,
  );
}

await demo().catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
