import { utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { toLines } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { event, SourceProject, WINDOWS } from './source-project.ts';

const FILES = { type: 'files', path: 'in' };

test('no event is late for having been in a file that was still settling', async () => {
  const project = await SourceProject.on('embedded', FILES, WINDOWS);
  project.define({ queries: { ...project.keys.queries, seen: { sql: 'SELECT id FROM events' } } });
  for (const name of ['a', 'b']) project.write(`in/${name}.gz`, gzipSync(toLines([event(1, 0), event(2, 50)])));
  const touching = setInterval(() => utimesSync(project.path('in/b.gz'), new Date(), new Date()), 50);
  onTestFinished(() => clearInterval(touching));
  const running = project.follow('--no-port');
  const seenCount = () => running.rows().filter(({ id }) => id).length;
  await expect.poll(seenCount, { timeout: 60_000 }).toBe(2);
  clearInterval(touching);
  await expect.poll(() => running.rows().filter(({ n }) => n), { timeout: 60_000 }).toMatchObject([{ n: 2 }]);
});

test('--input takes a pattern, which must match a file and no output', async () => {
  const project = await SourceProject.on('embedded', FILES, 'SELECT id FROM events');
  project.write('x/1.jsonl', toLines([event(1)]));
  project.write('x/2.txt', toLines([event(2)]));
  project.write('x[1]/3', toLines([event(3)]));
  expect(await project.table('--once', '--input', 'x/*.jsonl')).toEqual([{ id: 1 }]);
  expect(await project.table('--once', '--input', 'x[1]')).toEqual([{ id: 1 }, { id: 3 }]);
  await expect(project.table('--once', '--input', 'x/*.csv')).rejects.toThrow('matches no file');
  await expect(project.table('--once', '--input', '*/*.jsonl')).rejects.toThrow('out lies inside the input');
});

test.each([
  ['jsonl', '{"id":1}\n'],
  ['csv', 'id\n1\n'],
])('a %s record that its folder had rejected is replayed with the value', async (format, content) => {
  const project = await SourceProject.on('embedded', { ...FILES, format }, 'SELECT id, day(ts) AS day FROM events');
  project.write('in/ts=03%2F04%2F2025/a', content);
  expect(await project.table('--once')).toEqual([]);
  project.define({ schema: { id: 'long', ts: { type: 'timestamp', format: '%d/%m/%Y' } } });
  expect(await project.table('--once', '--replay')).toEqual([{ id: 1, day: 3 }]);
});
