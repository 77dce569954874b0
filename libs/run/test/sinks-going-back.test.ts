import { cpSync } from 'node:fs';
import { startPostgres } from '@tidemark/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { event, HOURS, PostgresJob } from './postgres-job.ts';
import { createDatabase } from './test-database.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

const WINDOWS = `SELECT window_start, k, count(*) AS n FROM ${HOURS} GROUP BY ALL`;
const KEYLESS = `SELECT window_start, count(*) AS n FROM ${HOURS} GROUP BY window_start, k`;
const PLAIN = { sql: 'SELECT k FROM events', mode: 'append' };
const QUERIES = {
  plain: PLAIN,
  sealed: { sql: WINDOWS, mode: 'append' },
  keyed: WINDOWS,
  keyless: KEYLESS,
  whole: { sql: WINDOWS, mode: 'complete' },
};
const BEFORE = [event(0, 'a'), event(1, 'b')];
const AFTER = [event(1, 'b'), event(2, 'c')];
const hourly = (column) => `SELECT extract(hour FROM window_start), ${column}`;
const contentsOf = async ({ rows }) => ({
  plain: await rows('TABLE plain'),
  sealed: await rows(`${hourly('k, n')} FROM sealed`),
  keyed: await rows(`${hourly('k, n')} FROM keyed`),
  keyless: await rows(`${hourly('n')} FROM keyless`),
  whole: await rows(`${hourly('k, n')} FROM whole`),
});
const RIGHT = {
  plain: ['a', 'b', 'b', 'c'],
  sealed: ['0|a|1', '1|b|2'],
  keyed: ['0|a|1', '1|b|2', '2|c|1'],
  keyless: ['0|1', '1|2', '2|1'],
  whole: ['0|a|1', '1|b|2', '2|c|1'],
};
const LOSS = 'lacks results that can no longer be written';

test('a database that goes back, or is made again, while the pipeline is idle is filled again in every mode', async () => {
  const database = await createDatabase(postgres);
  const job = new PostgresJob(database, QUERIES);
  await job.runEach(BEFORE);
  await database.backUp();
  const stop = job.add(AFTER).follow();
  await expect.poll(() => contentsOf(database)).toEqual(RIGHT);
  const remake = (name) => `ALTER TABLE ${name} RENAME TO old; CREATE TABLE ${name} (LIKE old); DROP TABLE old;`;
  const mishaps = [
    database.restore,
    database.recreate,
    () => database.run(Object.keys(QUERIES).map(remake).join('')),
    () => database.run('TRUNCATE keyed, keyless, whole; DROP TABLE plain, sealed'),
  ];
  for (const mishap of mishaps) {
    await mishap();
    await expect.poll(() => contentsOf(database)).toEqual(RIGHT);
  }
  await stop();
  expect(job.warnings.join()).not.toContain(LOSS);
});

test('a database that goes back between runs, or while results come, is filled again in every mode', async () => {
  const database = await createDatabase(postgres);
  const job = new PostgresJob(database, QUERIES);
  await job.runEach(BEFORE);
  await database.backUp();
  await job.runEach(AFTER);
  await database.restore();
  await job.run();
  expect(await contentsOf(database)).toEqual(RIGHT);

  const stop = job.follow();
  for (let count = 0; count < 3; count++) {
    job.add([event(2, 'c')]);
    await database.restore();
  }
  await expect.poll(() => database.rows('SELECT max(n) FROM keyed')).toEqual(['4']);
  await stop();
  const windows = ['0|a|1', '1|b|2', '2|c|4'];
  const plain = ['a', 'b', 'b', 'c', 'c', 'c', 'c'];
  const keyless = ['0|1', '1|2', '2|4'];
  expect(await contentsOf(database)).toEqual({ ...RIGHT, plain, keyed: windows, whole: windows, keyless });
});

test("a refill keeps users' own columns, and the sealed windows that a date holds with open ones", async () => {
  const database = await createDatabase(
    postgres,
    `CREATE TABLE noted (k text, n int, note text); CREATE TABLE keyless (window_start date, n int);
    CREATE TABLE keyed (window_start date, k text, n int)`,
  );
  const noted = 'SELECT k, count(*) AS n FROM events GROUP BY k HAVING n < 2';
  const job = new PostgresJob(database, { noted, keyless: KEYLESS, keyed: WINDOWS });
  await job.runEach([event(-1, 'z'), ...BEFORE]);
  await database.run("UPDATE noted SET note = 'mine'");
  await database.backUp();
  await job.runEach(AFTER);
  await database.restore();
  await job.run();
  expect(await database.rows('TABLE noted')).toEqual(['a|1|mine', 'c|1|', 'z|1|mine']);
  expect(await database.rows('SELECT n FROM keyless')).toEqual(['1', '1', '1', '2']);
  expect(await database.rows('SELECT k, n FROM keyed')).toEqual(['a|1', 'b|2', 'c|1', 'z|1']);
  expect(await job.letters()).toEqual([]);
});

test('a refill neither loses nor repeats windows of any kind whose column rounds', async () => {
  const windows = {
    local: ['window_start', "tumble(events, INTERVAL 1 DAY, 'Europe/Berlin')", 'date'],
    ends: ['window_end', HOURS, 'date'],
    hops: ['window_start', 'hop(events, INTERVAL 3 HOUR, INTERVAL 1 HOUR)', 'date'],
    sessions: ['window_end', 'session(events, INTERVAL 30 MINUTE)', 'date'],
    brief: ['window_start', 'tumble(events, INTERVAL 200 MILLISECOND)', 'timestamp(0)'],
  };
  const entries = Object.entries(windows);
  const creates = entries.map(([name, [, , type]]) => `CREATE TABLE ${name} (t ${type}, n int)`);
  const database = await createDatabase(postgres, creates.join(';'));
  const queries = entries.map(([name, [bound, window]]) => [
    name,
    {
      sql: `SELECT ${bound} AS t, count(*) AS n FROM ${window} GROUP BY window_start, window_end, k`,
      sinks: [database.sink(name), database.sink(`${name}_exact`)],
    },
  ]);
  const job = new PostgresJob(database, Object.fromEntries(queries));
  const near = (ms) => event(6 + ms / 3_600_000, 'a');
  await job.runEach([event(-30, 'a'), event(0, 'a'), event(2, 'a'), near(-700), near(-300), near(100)]);
  await database.backUp();
  await job.runEach([near(100), event(7, 'b')]);
  await database.restore();
  await job.run();
  for (const [name, [, , type]] of entries) {
    const expected = await database.rows(`SELECT t::${type}, n FROM ${name}_exact`);
    expect.soft(await database.rows(`TABLE ${name}`), name).toEqual(expected);
    expect.soft(expected.length, name).toBeGreaterThan(2);
  }
});

test('rows that a consumer takes out of an append table, or copies to a new one, do not come again', async () => {
  const database = await createDatabase(postgres);
  const job = new PostgresJob(database, { queue: PLAIN, moved: PLAIN });
  await job.runEach(BEFORE);
  await database.run('TRUNCATE queue; ALTER TABLE moved RENAME TO old; CREATE TABLE moved AS TABLE old');
  await job.runEach(AFTER);
  expect(await database.rows('TABLE queue')).toEqual(['b', 'c']);
  expect(await database.rows('TABLE moved')).toEqual(RIGHT.plain);
  expect(job.warnings.join()).toContain('"moved" was made again, and its rows are taken to be up to date');
});

test('a table that goes back past freed results says so in every run, in the status and to the rows API', async () => {
  const database = await createDatabase(postgres);
  const freeing = (query) => ({ ...query, keep_results: false });
  const job = new PostgresJob(database, {
    plain: freeing(PLAIN),
    keyed: freeing({ sql: WINDOWS }),
    // Its open window went back, and no sealed one.
    spared: freeing({ sql: `SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 1 DAY) GROUP BY ALL` }),
  });
  await job.runEach([event(-1, 'z'), ...BEFORE]);
  await database.backUp();
  await job.runEach(AFTER, [event(2, 'd')]);
  await database.restore();
  for (const _ of ['the run that notices', 'a later one']) {
    job.warnings.length = 0;
    await job.run();
    const told = job.warnings.filter((warning) => warning.includes(LOSS)).map((warning) => warning.split(' ')[1]);
    expect(told.sort()).toEqual(['keyed', 'plain']);
  }
  const lacking = { error: expect.stringContaining(LOSS), failing: false, lacks_results: true };
  expect(await job.sinks()).toMatchObject([lacking, lacking, { error: null }]);
  expect(await job.page('plain')).toMatchObject({ isComplete: false });
  expect(await job.page('spared')).toMatchObject({
    rows: [expect.anything(), expect.stringContaining('"n":5')],
    isComplete: true,
  });
});

function fileJob(path, keys = {}) {
  const job = new PostgresJob(
    { sink: () => ({ type: 'jsonl', path, roll: { age: '10ms' } }) },
    { q: { ...PLAIN, ...keys } },
  );
  const copy = (from, to) => cpSync(job.path(from), job.path(to), { recursive: true });
  return { job, copy };
}

test.each(['out', 'out/rows.jsonl'])(
  'the file sink %s is filled again when its folder is restored while idle',
  async (path) => {
    const { job, copy } = fileJob(path);
    const keysIn = () =>
      job
        .files('out', '.jsonl')
        .flatMap((name) => job.rows(name))
        .map(({ k }) => k)
        .sort();
    await job.runEach(BEFORE);
    copy('out', 'backup');
    const stop = job.add(AFTER).follow();
    await expect.poll(keysIn).toEqual(RIGHT.plain);
    await expect.poll(async () => (await job.sinks())[0].backlog_bytes).toBe(0);
    job.remove('out');
    copy('backup', 'out');
    await expect.poll(keysIn).toEqual(RIGHT.plain);
    await stop();
  },
);

test('a backup that is copied over later files is refused', async () => {
  const { job, copy } = fileJob('out');
  await job.runEach(BEFORE);
  copy('out', 'backup');
  await job.runEach(AFTER, AFTER);
  copy('backup', 'out');
  await expect(job.run()).rejects.toThrow('has 2 files later than its mark');
});

test('a folder or an archive that goes back past freed results says so', async () => {
  const { job, copy } = fileJob('out/q', { keep_results: false });
  job.define({ archive: { path: 'out/archive' } });
  await job.runEach(BEFORE);
  copy('out', 'backup');
  // What one run frees is gone with the next checkpoint.
  await job.runEach(AFTER, AFTER);
  job.remove('out');
  copy('backup', 'out');
  await job.runEach([event(3, 'd')]);
  expect(await job.sinks()).toMatchObject([
    { lacks_results: true, backlog_bytes: 0 },
    { lacks_results: true, backlog_bytes: 0 },
  ]);
});
