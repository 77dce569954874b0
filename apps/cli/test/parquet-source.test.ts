import { mkdirSync } from 'node:fs';
import { Database } from '@tidemark/sql';
import { at, freePort, toLines } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { event, SourceProject, STORES, TOTALS, totalsOf } from './source-project.ts';

const SOURCE = { type: 'files', path: 'in', format: 'parquet' };

async function writeParquet(project, sql) {
  const database = await Database.open();
  mkdirSync(project.path('in'));
  await (await database.connect()).run(`COPY (${sql}) TO '${project.path('in/a.parquet')}'`);
  database.close();
}

test.each(STORES)('on %s, a kill in the middle of a Parquet file loses and repeats nothing', async (store) => {
  const queries = { q: { sql: TOTALS }, sample: { sql: 'SELECT id FROM events WHERE id % 100000 = 0' } };
  const project = await SourceProject.on(store, SOURCE, TOTALS, { queries });
  await writeParquet(project, `SELECT i AS id, TIMESTAMP '${at(0)}' AS ts FROM range(1000000) t(i)`);
  const running = project.follow('--no-port', ...(store === 'embedded' ? ['--checkpoint-interval', '0'] : []));
  running.child.stdout.once('data', () => running.child.kill('SIGKILL'));
  expect((await running.exited).status).toBe('SIGKILL');
  expect(await project.table('--once')).toEqual([totalsOf(1_000_000)]);
});

test('a Parquet pipeline replays its rejected rows, and takes JSON over HTTP and from --input', async () => {
  const project = await SourceProject.on('embedded', SOURCE, TOTALS);
  await writeParquet(project, `SELECT i AS id, TIMESTAMP '${at(0)}' AS seen FROM range(3) t(i)`);
  await project.table('--once');
  expect(project.stderr).toContain('3 rejected');
  project.define({ schema: { id: 'long', ts: { type: 'timestamp', from: 'seen' } } });
  expect(await project.table('--once', '--replay')).toEqual([totalsOf(3)]);
  project.write('more.jsonl', [{ id: 3, seen: at(0) }]);
  expect(await project.table('--once', '--input', 'more.jsonl')).toEqual([totalsOf(4)]);

  const port = await freePort();
  const running = project.follow('--port', String(port));
  await expect.poll(() => running.stderr).toContain('serving');
  await fetch(`http://127.0.0.1:${port}/v1/pipelines/p/events`, {
    method: 'POST',
    body: toLines([{ id: 4, seen: at(0) }]),
  });
  await expect.poll(() => running.rows().at(-1)).toEqual(totalsOf(5));
});

test('--input reads the archive back as the same events, whatever the zone and the fields were', async () => {
  const keys = {
    schema: { id: { type: 'long', from: 'a.n' }, ts: { type: 'timestamp', format: '%d/%m/%Y %H:%M' } },
    time: { column: 'ts', zone: 'Asia/Shanghai' },
  };
  const project = await SourceProject.on('embedded', { type: 'files', path: 'in' }, 'FROM events', {
    ...keys,
    archive: true,
  });
  project.write('in/1.jsonl', [
    { a: { n: 1 }, ts: '27/08/2025 20:00' },
    { a: { n: 2 }, ts: '28/08/2025 20:00' },
  ]);
  await project.tidemark('run', 'pipeline.yaml', '--drain');
  project.define({ archive: false });
  const rows = await project.table('--drain', '--input', 'archive', '--data-dir', 'again');
  expect(rows).toEqual(expect.arrayContaining([event(1), event(2, 86_400)]));
  expect(rows).toHaveLength(2);
});
