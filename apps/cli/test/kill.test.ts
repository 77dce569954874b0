import { readFileSync, statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { duck, Project, randomFrom, SEED, seeded } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { CLICK_QUERIES, clicksProject } from './clicks.ts';

const TABLES = [...Object.keys(CLICK_QUERIES), 'events'];
// Files of several blocks, so that kills land within files and within batches; a short roll, so that they land in sinks.
const SHAPE = {
  count: 480_000,
  perFile: 30_000,
  roll: { age: '20ms' },
  source: { type: 'files', path: 'landing', max_files_per_trigger: 2 },
};
const RUN = ['run', 'pipeline.yaml', '--drain', '--checkpoint-interval', '0'];
const MAX_KILLS = 12;
const SEEDS = Array.from({ length: seeded(1).numRuns }, (_, run) => SEED + run);

/** The rows that a reader's glob finds, as a count, the distinct count and an order-free digest. */
async function contentOf(project, table) {
  if (project.files(`output/${table}`, '.parquet').length === 0) return { rows: 0, distinct: 0 };
  // The archive's watermark is that of the last marker, and a restart sends one more.
  const sql = `SELECT count(*) AS rows, count(DISTINCT t) AS "distinct", sum(hash(t))::VARCHAR AS digest
    FROM (SELECT COLUMNS(name -> name <> '_watermark') FROM read_parquet(?)) t`;
  return (await duck(sql, [project.path(`output/${table}/**/*.parquet`)]))[0];
}

async function readOutcome(project) {
  const sql = 'SELECT count(*) AS n, count(DISTINCT (origin, line)) AS places FROM dead_letters';
  const outcome = { letters: (await project.tidemark('query', sql)).stdout };
  for (const table of TABLES) outcome[table] = await contentOf(project, table);
  return outcome;
}

let undisturbed;

/** The input is the same for every seed, and so is the run that nothing disturbs. */
async function runUndisturbed() {
  const project = await clicksProject(SHAPE);
  await project.tidemark('run', 'pipeline.yaml', '--drain');
  return readOutcome(project);
}

/** Waits for a new checkpoint, so that a kill falls in the work and not in start-up, however slow the machine. */
async function untilWorking(project, running) {
  const stamp = () => statSync(project.path('.tidemark/clicks/checkpoint'), { throwIfNoEntry: false })?.mtimeMs;
  for (const before = stamp(); running.status === undefined && stamp() === before; ) await sleep(2);
}

test.each(SEEDS)('SIGKILL at random moments (seed %i) changes no output, and rewrites no file', async (seed) => {
  undisturbed ??= await runUndisturbed();
  const killed = await clicksProject(SHAPE);

  const { below } = randomFrom(seed);
  const published = new Map();
  const checkPublished = () => {
    for (const file of new Set([...published.keys(), ...killed.files('output', '.parquet')])) {
      const { ino, mtimeMs } = statSync(killed.path(file));
      const identity = { ino, mtimeMs, ending: readFileSync(killed.path(file)).subarray(-4).toString() };
      expect(identity, file).toEqual(published.get(file) ?? { ...identity, ending: 'PAR1' });
      published.set(file, identity);
    }
  };
  let kills = 0;
  while (kills < MAX_KILLS) {
    const running = killed.start(RUN);
    await untilWorking(killed, running);
    // On a busy machine every kill could come before the first file, so the last one waits for it.
    if (kills === MAX_KILLS - 1) await expect.poll(() => killed.files('output', '.parquet')).not.toEqual([]);
    await sleep(below(100));
    const { status, stderr } = await running.stop('SIGKILL');
    if (status === 0) break;
    expect(status, stderr).toBe('SIGKILL');
    kills++;
    checkPublished();
    const { rows, distinct } = await contentOf(killed, 'pv');
    expect(rows).toBe(distinct);
  }
  const filesBeforeLastRun = published.size;
  await killed.tidemark(...RUN);
  checkPublished();

  expect(kills).toBeGreaterThan(2);
  expect(filesBeforeLastRun).toBeGreaterThan(0);
  expect(await readOutcome(killed)).toEqual(undisturbed);
  await killed.tidemark('verify', 'pipeline.yaml');
});

test.each(SEEDS)('SIGKILL (seed %i) loses nothing of dedupe and running totals that have spilled', async (seed) => {
  const { below } = randomFrom(seed);
  const sql = 'SELECT who, count(*) AS n, max(id) AS last FROM events GROUP BY who';
  const project = new Project({
    'pipeline.yaml': {
      name: 'clicks',
      source: { type: 'files', path: 'landing', max_files_per_trigger: 1 },
      schema: { id: 'long', who: 'string' },
      dedupe: { key: 'id' },
      limits: { memory: '1MB' },
      queries: { totals: { sql, sinks: [{ type: 'parquet', path: 'output/totals', roll: { age: '100ms' } }] } },
    },
  });
  for (let file = 0; file < 16; file++) {
    const ids = Array.from({ length: 3000 }, () => below(150_000));
    project.write(
      `landing/${file}.jsonl`,
      ids.map((id) => ({ id, who: `user ${id % 20_000}` })),
    );
  }
  for (let kills = 0; kills < 3; kills++) {
    const running = project.start(RUN);
    await untilWorking(project, running);
    await sleep(100 + below(200));
    const { status, stderr } = await running.stop('SIGKILL');
    expect([0, 'SIGKILL'], stderr).toContain(status);
  }
  await project.tidemark(...RUN);
  expect(project.files('.tidemark/clicks/spill')).not.toEqual([]);
  const expected = sql.replace('events', '(SELECT DISTINCT id, who FROM read_json(?))');
  expect(await duck('FROM read_parquet(?) ORDER BY who', [project.path('output/totals/*.parquet')])).toEqual(
    await duck(`${expected} ORDER BY who`, [project.path('landing/*.jsonl')]),
  );
});
