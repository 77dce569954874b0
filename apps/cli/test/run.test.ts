import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { gzipSync } from 'node:zlib';
import { at, fromLines, Project, toLines } from '@tidemark/testing';
import { expect, test } from 'vitest';

const PIPELINE = {
  name: 'visits',
  source: { type: 'files', path: 'in', max_files_per_trigger: 1 },
  schema: { user: 'string', amount: 'long', ts: 'timestamp' },
  time: { column: 'ts', watermark: '5s' },
  queries: {
    totals: {
      sql: 'SELECT window_start, sum(amount * 2) AS total FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL',
    },
  },
};
const visit = (second, amount = 1) => ({ user: 'a', amount, ts: at(second) });
const total = (second, value) => ({ _query: 'totals', window_start: at(second), total: value });

test('results go to stdout, and all else to stderr', async () => {
  const project = new Project({ 'pipeline.yaml': PIPELINE, 'in/1.jsonl': [visit(1), visit(16)] });
  const { stdout, stderr } = await project.tidemark('run', 'pipeline.yaml', '--once');
  expect(fromLines(stdout)).toEqual([total(0, 2)]);
  expect(stderr).toMatch(/^Read 2 events .*\n1 window still open/);
});

test('--input stands in for the source, and --out for the sinks', async () => {
  const project = new Project({ 'job/pipeline.yaml': PIPELINE, 'visits.gz': gzipSync(toLines([visit(1, 4)])) });
  const { stdout } = await project.tidemark(
    'run',
    'job/pipeline.yaml',
    '--input',
    'visits.gz',
    '--drain',
    '--out',
    'out',
    '--data-dir',
    'state',
  );
  expect([stdout, project.files('job')]).toEqual(['', ['job/pipeline.yaml']]);
  expect(project.rows('out/totals.jsonl')).toEqual([{ window_start: at(0), total: 8 }]);
  expect(JSON.parse(project.read('out/summary.json'))).toEqual({
    events: 1,
    rejected: 0,
    duplicates: 0,
    blocked: 0,
    late: { totals: 0 },
  });
});

test('stdin gives results while the pipe is open, and a stop keeps the open windows', async () => {
  const project = new Project({ 'pipeline.yaml': { ...PIPELINE, source: { type: 'stdin', format: 'csv' } } });
  const running = project.start(['run', 'pipeline.yaml']);
  running.child.stdin.write(`user,amount,ts\na,1,${at(1)}\na,2,${at(16)}\n`);
  await expect.poll(() => fromLines(running.stdout)).toEqual([total(0, 2)]);
  expect((await running.stop('SIGTERM')).status).toBe(0);

  const next = project.start(['run', 'pipeline.yaml', '--drain']);
  next.child.stdin.end(gzipSync(`ts,amount\n${at(17)},3`));
  expect(fromLines((await next.exited).stdout)).toEqual([total(10, 10)]);
});

test('nothing vanishes: rejected, late and failed events are counted, told of, and listed', async () => {
  const project = new Project({
    'pipeline.yaml': PIPELINE,
    'in/1.jsonl': `${toLines([visit(20)])}not json\n`,
    'in/2.jsonl': `\n${toLines([visit(1)])}{"amount":9223372036854775807,"ts":"${at(21)}"}\n`,
  });
  const { stdout, stderr } = await project.tidemark('run', 'pipeline.yaml', '--drain');
  expect(fromLines(stdout)).toEqual([total(20, 2)]);
  expect(stderr).toContain('Not counted: 1 rejected; late: 1 for totals; failed: 1 for totals.');
  expect(fromLines((await project.tidemark('dead-letters', 'pipeline.yaml')).stdout)).toMatchObject([
    {
      kind: 'rejected',
      origin: 'in/1.jsonl',
      line: 2,
      event: 'not json',
      reason: expect.stringContaining('not valid JSON'),
    },
    { kind: 'late', origin: 'in/2.jsonl', line: 2, queries: 'totals', event: JSON.stringify(visit(1)) },
    { kind: 'failed', line: 3, reason: expect.stringContaining('Overflow in multiplication') },
  ]);
});

test('--replay takes rejected records again, once, under the corrected schema', async () => {
  const pipeline = { ...PIPELINE, source: { type: 'files', path: 'in', format: 'csv' } };
  const project = new Project({ 'pipeline.yaml': pipeline, 'in/1.csv': 'ts;amount\n03/04/2025;4\nnever;1\n' });
  await project.tidemark('run', 'pipeline.yaml', '--once');
  project.write('pipeline.yaml', {
    ...pipeline,
    schema: { ...pipeline.schema, ts: { type: 'timestamp', format: '%d/%m/%Y' } },
  });
  for (const finish of ['--once', '--drain'])
    await project.tidemark('run', 'pipeline.yaml', finish, '--replay', '--out', 'out');
  expect(project.rows('out/totals.jsonl')).toEqual([{ window_start: '2025-04-03T00:00:00.000Z', total: 8 }]);
  expect(fromLines((await project.tidemark('dead-letters', 'pipeline.yaml')).stdout)).toMatchObject([
    { origin: 'in/1.csv', line: 3, event: 'never;1' },
  ]);
});

test('a second run on the same state is refused, until the first is gone', async () => {
  const project = new Project({ 'pipeline.yaml': PIPELINE, 'in/.keep': '' });
  const first = project.start(['run', 'pipeline.yaml']);
  await expect.poll(() => first.stderr).toContain('Running visits');
  expect(await project.attempt('run', 'pipeline.yaml', '--once')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`process ${first.child.pid}`),
  });
  await first.stop('SIGKILL');
  await project.tidemark('run', 'pipeline.yaml', '--once');
});

test('a damaged checkpoint stops the run with a clear error', async () => {
  const project = new Project({ 'pipeline.yaml': PIPELINE, 'in/1.jsonl': [visit(1)] });
  await project.tidemark('run', 'pipeline.yaml', '--once');
  const path = project.path('.tidemark/visits/checkpoint');
  writeFileSync(path, readFileSync(path).fill(0, 200, 204));
  const { status, stdout, stderr } = await project.attempt('run', 'pipeline.yaml', '--drain');
  expect([status, stdout]).toEqual([1, '']);
  expect(stderr).toMatch(/^\S+checkpoint is damaged: .*checksum.\nRestore[^\n]*\n$/);
});

test('a reader that goes away ends the run quietly', async () => {
  const project = new Project({
    'pipeline.yaml': { ...PIPELINE, queries: { all: { sql: 'FROM events' } } },
    'in/1.jsonl': Array(20_000).fill(visit(1)),
  });
  const running = project.start(['run', 'pipeline.yaml']);
  running.child.stdout.once('data', () => running.child.stdout.destroy());
  expect(await running.exited).toMatchObject({ status: 0, stderr: expect.not.stringContaining('EPIPE') });
});

test('a table shows event text as text', async () => {
  const queries = {
    users: { sql: 'SELECT "user", amount FROM events', sinks: [{ type: 'console', format: 'table' }] },
  };
  const project = new Project({
    'pipeline.yaml': { ...PIPELINE, queries },
    'in/1.jsonl': [
      { ...visit(1, 10), user: '\u001b[2J' },
      { ...visit(1, null), user: '湖北' },
    ],
  });
  const { stdout } = await project.tidemark('run', 'pipeline.yaml', '--once');
  expect(stdout).toBe('users: 2 rows\nuser       amount\n─────────  ──────\n\\u001b[2J      10\n湖北         NULL\n\n');
});

test.each([
  [['run', 'missing.yaml'], 'there is no such file'],
  [['run', 'bad.yaml'], 'bad.yaml:2: unknown key "sorce"'],
  [['run', 'pipeline.yaml', '--once', '--drain'], 'cannot be used with'],
  [['run', 'pipeline.yaml', '--input', 'nowhere'], '--input nowhere does not exist'],
  [['run', 'pipeline.yaml', '--once', '--out', 'in/out'], 'lies inside the input'],
  [['validate', 'bad.yaml'], 'Did you mean "source"?'],
  [['generate', '--late', '5'], 'Write a share from 0 to 1'],
  [['query', 'pipeline.yaml', 'FROM total'], 'The tables are totals, dead_letters'],
  [['launch'], 'unknown command'],
])('%j is bad usage', async (args, message) => {
  const project = new Project({ 'pipeline.yaml': PIPELINE, 'bad.yaml': 'name: a\nsorce: {}\n', 'in/.keep': '' });
  expect(await project.attempt(...args)).toMatchObject({
    status: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

test('a stop does not take half a line for an event, and a header need not name every column', async () => {
  const queries = { all: { sql: 'SELECT amount FROM events' } };
  const project = new Project({ 'pipeline.yaml': { ...PIPELINE, queries, source: { type: 'stdin', format: 'csv' } } });
  const running = project.start(['run', 'pipeline.yaml']);
  running.child.stdin.write(`ts,amount\n${at(1)},7\n${at(2)},12`);
  await expect.poll(() => running.stdout).not.toBe('');
  expect(fromLines((await running.stop()).stdout)).toEqual([{ _query: 'all', amount: 7 }]);
  expect(fromLines((await project.tidemark('dead-letters', 'pipeline.yaml')).stdout)).toMatchObject([
    { line: 3, reason: expect.stringContaining('stopped') },
  ]);
});

test('--input reads a named pipe', async () => {
  const project = new Project({ 'pipeline.yaml': PIPELINE });
  execFileSync('mkfifo', [project.path('pipe')]);
  const running = project.start(['run', 'pipeline.yaml', '--drain', '--input', 'pipe']);
  await writeFile(project.path('pipe'), toLines([visit(1)]));
  expect(fromLines((await running.exited).stdout)).toEqual([total(0, 2)]);
});

test('aggregates that are spread over threads give what one thread gives', async () => {
  const lines = (file) =>
    Array.from({ length: 60_000 }, (_, row) => {
      const at = new Date(Date.UTC(2025, 0, 1) + (file * 60_000 + row) * 50).toISOString();
      return `{"user":"u${(row * 7919 + file) % 20_011}","page":"p${row % 97}","at":"${at}"}\n`;
    }).join('');
  const project = new Project({ 'in/1.jsonl': lines(0), 'in/2.jsonl': lines(1), 'in/3.jsonl': lines(2) });
  project.write('pipeline.yaml', {
    name: 'spread',
    source: { type: 'files', path: 'in', max_files_per_trigger: 1 },
    schema: { user: 'string', page: 'string', at: 'timestamp' },
    time: { column: 'at', watermark: '1m' },
    queries: {
      users: { sql: 'SELECT user, count(*) AS n, arg_max(page, "at") AS last FROM events GROUP BY user' },
      pages: {
        sql: 'SELECT window_start, page, count(DISTINCT user) AS uv FROM tumble(events, INTERVAL 1 HOUR) GROUP BY ALL',
      },
      visits: { sql: 'SELECT window_start, user, count(*) AS n FROM session(events, INTERVAL 20 MINUTE) GROUP BY ALL' },
    },
  });
  const read = (threads, query) => project.read(`out-${threads}/${query}.jsonl`).split('\n').sort().join('\n');
  for (const threads of ['0', '2']) {
    const flags = ['--aggregate-threads', threads, '--data-dir', `data-${threads}`, '--out', `out-${threads}`];
    expect((await project.tidemark('run', 'pipeline.yaml', '--drain', ...flags)).status).toBe(0);
  }
  expect(project.rows('out-2/users.jsonl')).toHaveLength(20_011);
  for (const query of ['users', 'pages', 'visits']) expect(read(2, query) === read(0, query), query).toBe(true);
});
