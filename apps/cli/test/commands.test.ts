import { join } from 'node:path';
import { fromLines, Project, ROOT, readParquet, startNode } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { clicksPipeline, clicksProject } from './clicks.ts';

const generated = (project, folder) => project.files(folder, '.jsonl').flatMap((file) => project.rows(file));

test('generate repeats for a seed, skews pages, and makes the asked share late', async () => {
  const project = new Project();
  const flags = '--count 20k --per-file 8k --rate 1000 --late 10% --late-by 2h --start 2025-08-27T12:00:00'.split(' ');
  for (const [folder, seed] of [
    ['a', '7'],
    ['b', '7'],
    ['c', '8'],
  ])
    await project.tidemark('generate', folder, ...flags, '--seed', seed);
  const clicks = generated(project, 'a');
  expect(project.files('a')).toEqual([1, 2, 3].map((number) => `a/clicks-00000${number}.jsonl`));
  expect(generated(project, 'b')).toEqual(clicks);
  expect(generated(project, 'c')).not.toEqual(clicks);

  const offsets = clicks.map(
    ({ event_time }, index) => Date.parse('2025-08-27T12:00:00Z') + index - Date.parse(event_time),
  );
  expect(new Set(offsets)).toEqual(new Set([0, 7_200_000]));
  expect(offsets.filter(Boolean).length / 20_000).toBeCloseTo(0.1, 1.7);
  const views = (page) => clicks.filter(({ page_id }) => page_id === `/p/${page}`).length;
  expect(views(0) / views(9)).toBeGreaterThan(7);
});

test('generate writes a file for each second, after those already there', async () => {
  const project = new Project({ 'landing/clicks-000041.jsonl': '' });
  await project.tidemark('generate', '--rate', '10', '--duration', '2s');
  expect(project.files('landing').map((file) => [file.slice(-8), project.rows(file).length])).toEqual([
    ['41.jsonl', 0],
    ['42.jsonl', 10],
    ['43.jsonl', 10],
  ]);
});

test('validate and explain change nothing, and explain names what is off the fast path', async () => {
  const slow = "SELECT md5(page_id) AS digest FROM events WHERE user_id LIKE 'u1%'";
  const project = new Project({ 'fast.yaml': clicksPipeline(), 'slow.yaml': clicksPipeline({ queries: { slow } }) });
  expect((await project.tidemark('validate', 'fast.yaml')).stdout).toContain('fast.yaml is valid: uv (append)');
  expect((await project.tidemark('explain', 'fast.yaml')).stdout).toMatch(
    /window +tumble, 10s[\s\S]*LIMIT 3 \[DuckDB, on groups[\s\S]*Everything is on the fast path/,
  );
  const { stdout } = await project.tidemark('explain', 'slow.yaml');
  expect(stdout).toMatch(/filter .*u1%.* \[compiled\]/);
  expect(stdout).toContain(
    'Off the fast path:\n  query slow: DuckDB evaluates md5(page_id) a frame at a time, because of the function md5',
  );
  expect(project.files('.')).toEqual(['fast.yaml', 'slow.yaml']);
});

test('query joins outputs, the archive and dead letters, in each format', async () => {
  const project = await clicksProject();
  await project.tidemark('run', 'pipeline.yaml', '--drain');
  const sql =
    'SELECT (SELECT sum(pv) FROM pv) + (SELECT count(*) FROM dead_letters) AS seen, count(*) AS "a,b" FROM events;';
  const answer = async (...flags) => (await project.tidemark('query', 'pipeline.yaml', sql, ...flags)).stdout;
  expect(fromLines(await answer())).toEqual([{ seen: 6000, 'a,b': 6000 }]);
  expect(await answer('--format', 'csv')).toBe('seen,"a,b"\n6000,6000\n');
  expect(await answer('--format', 'table')).toBe('seen   a,b\n────  ────\n6000  6000\n');
  project.remove('.tidemark');
  expect(fromLines((await project.tidemark('query', 'FROM uv')).stdout)).toHaveLength(7);
});

test('the demo prints UV and top pages, writes Parquet, and verifies it', async () => {
  const project = new Project();
  const { status, stdout, stderr } = await startNode([
    join(ROOT, 'tools/demo/dist/demo.js'),
    '--seconds',
    '5',
    '--dir',
    project.directory,
  ]).exited;
  expect(status, stderr).toBe(0);
  expect(stdout).toMatch(/uv: \d rows?\nwindow_start/);
  expect(stdout).toMatch(/top_pages: \d+ rows\n[\s\S]*\/p\/0/);
  expect((await readParquet(project.path('output/uv'))).length).toBeGreaterThan(0);
});
