import { at, fromLines } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

const KEYS = { schema: { who: 'string', ts: 'timestamp' }, time: { column: 'ts' } };
const visits = (second, ...names) => names.map((who) => ({ who, ts: at(second) }));

test.each([
  ['events', 'who', 'groups.'],
  ['hop(events, INTERVAL 60 SECOND, INTERVAL 10 SECOND)', 'window_start, who', 'groups in one window.'],
  ['session(events, INTERVAL 60 SECOND)', 'window_start, window_end, who', 'open sessions.'],
])('groups over %s are limited across batches, and none is lost', async (from, keys, what) => {
  const queries = { q: `SELECT ${keys}, count(*) AS n FROM ${from} GROUP BY ALL` };
  const [limited, free] = [{ max_groups: 3 }, {}].map((limits) =>
    new Job({ ...KEYS, limits, queries }).add(visits(1, 'a', 'b'), visits(11, 'c', 'd'), visits(21, 'a')),
  );
  await expect(limited.run('drain')).rejects.toThrow(`query "q" has more than 3 ${what}`);
  limited.define({ limits: { max_groups: 4 } });
  expect(await limited.tables('drain')).toEqual(await free.tables('drain'));
});

test('a long blocklist key fails its event in every query, and the outputs still verify', async () => {
  const job = new Job({
    ...KEYS,
    archive: true,
    limits: { max_key: '4B' },
    blocklist: { key: 'who', window: '1m', limit: 1 },
    queries: { rows: 'SELECT who FROM events', total: 'SELECT count(*) AS n FROM events' },
  }).add(visits(1, 'abcde', 'abcd', 'abcde', 'abcd'));
  await job.run();
  expect(await job.tables()).toMatchObject({
    rows: [{ who: 'abcd' }],
    total: [{ n: 1 }],
    summary: { events: 4, blocked: 1, failed: { rows: 2, total: 2 } },
  });
  expect(await job.attempt('verify', 'pipeline.yaml')).toMatchObject({ status: 0 });
});

const HOSTILE = [
  "'); DROP TABLE events; --",
  '"; throw new Error(); //',
  '`${process.exit(9)}` */ $1 \\',
  '../../escaped/date=1',
  '__proto__',
  '\u001b]0;title\u0007\u009b2J\u202e',
];

test('event text stays text in SQL, generated code and file paths', async () => {
  const sql = `SELECT window_start, who, who || '' AS compiled, reverse(reverse(who)) AS evaluated, count(*) AS n
    FROM tumble(events, INTERVAL 10 SECOND) WHERE who <> 'x' GROUP BY ALL HAVING max(who) = who`;
  const sinks = [
    { type: 'parquet', path: 'output/parquet' },
    { type: 'jsonl', path: 'output/lines' },
  ];
  const job = new Job({ ...KEYS, queries: { q: { sql, sinks } } }).add(visits(1, ...HOSTILE));
  await job.run('drain');
  const rows = job.files('output/lines', '.jsonl').flatMap((file) => fromLines(job.read(file)));
  expect(rows.map(({ who, compiled, evaluated, n }) => [who, compiled, evaluated, n]).sort()).toEqual(
    HOSTILE.map((text) => [text, text, text, 1]).sort(),
  );
  expect(job.files('output/parquet', '.parquet')).toHaveLength(1);
  expect(job.files('.').filter((path) => /escaped|DROP|proto|title|exit|throw/.test(path))).toEqual([]);
});

test('event text cannot drive the terminal through results or dead letters', async () => {
  const text = HOSTILE.at(-1);
  const job = new Job({ ...KEYS, queries: { q: 'SELECT who FROM events', cast: 'SELECT who::INT AS n FROM events' } });
  job.add([...visits(1, text), { ts: text }]);
  let shown = '';
  const write = async (part) => {
    shown += part;
  };
  await job.run('once', { screen: { isTerminal: true, write } });
  const letters = await job.tidemark('dead-letters', 'pipeline.yaml');
  expect(shown).toContain('title');
  expect(fromLines(letters.stdout)).toHaveLength(2);
  expect([shown, ...job.warnings, letters.stderr].join().replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e]/u);
  expect(letters.stdout).not.toContain('\u001b');
});
