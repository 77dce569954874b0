import { cpSync } from 'node:fs';
import { deadLetterFrame, deadLettersOf, TOPICS } from '@tidemark/engine';
import { EmbeddedStore } from '@tidemark/store';
import { startPostgres, startRedis } from '@tidemark/testing';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { event, HOURS, PostgresJob } from './postgres-job.ts';
import { createDatabase } from './test-database.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

const keys = (...names) => names.map((k) => event(0, k));
const PICKY = "CREATE TABLE q (k text, CONSTRAINT no_b CHECK (k <> 'b'), CONSTRAINT no_c CHECK (k <> 'c'))";
const MEND = 'ALTER TABLE q DROP CONSTRAINT no_b';

/** A table that has taken `a`, and refused `b` twice and `c` once. */
async function refusing(queryKeys = {}) {
  const database = await createDatabase(postgres, PICKY);
  const job = new PostgresJob(database, { q: { sql: 'SELECT k FROM events', ...queryKeys } }, 'append');
  await job.runEach(keys('a', 'b', 'b', 'c'));
  const expectMended = async () => {
    expect(await database.rows('TABLE q')).toEqual(['a', 'b', 'b']);
    expect(await job.letters()).toEqual(['q {"k":"c"}']);
  };
  return { database, job, expectMended };
}

test('a replay delivers each row once, to the sink that refused it, and one refused again stays one letter', async () => {
  const database = await createDatabase(postgres, PICKY);
  const sinks = [database.sink('q'), database.sink('other')];
  const job = new PostgresJob(database, { q: { sql: 'SELECT k FROM events', sinks } }, 'append');
  await job.runEach(keys('a', 'b'), keys('b', 'c'));
  await database.run(MEND);
  await job.run();
  expect(await database.rows('TABLE q')).toEqual(['a']);
  for (const _ of ['first', 'second']) {
    await job.replay();
    expect(await database.rows('TABLE q')).toEqual(['a', 'b', 'b']);
    expect(await job.letters()).toEqual(['q {"k":"c"}']);
  }
  expect(await job.page('q')).toMatchObject({ isComplete: false });
  await database.run('ALTER TABLE q DROP CONSTRAINT no_c');
  await job.replay();
  expect(await job.letters()).toEqual([]);
  expect(await job.page('q')).toMatchObject({ total: 4, isComplete: true });
  expect(await database.rows('TABLE other')).toEqual(['a', 'b', 'b', 'c']);
});

test('a replayed row has the values that it would have had', async () => {
  const sql = `SELECT k AS "a "":,{", 9007199254740993 AS big, -170141183460469231731687303715884105727::HUGEINT AS huge,
    -0.05::DECIMAL(20,3) AS exact, x / 3 AS third, '-inf'::DOUBLE AS low, x > 0 AS flag, encode(k) AS bytes, NULL::INT AS nothing,
    TIMESTAMP '1969-12-31 23:59:59.999001' AS early, 'infinity'::TIMESTAMP AS never, ts::DATE AS day, INTERVAL 3 DAY AS span,
    {'list': [k, '}'], 'n': 9007199254740993} AS nested FROM events`;
  const database = await createDatabase(postgres);
  const job = new PostgresJob(database, { q: { sql, sinks: [database.sink('q'), database.sink('direct')] } }, 'append');
  await job.run();
  await database.run('ALTER TABLE q ADD CONSTRAINT no_b CHECK (false)');
  await job.runEach(keys('"},\\é😀'));
  expect(await job.letters()).toHaveLength(1);
  await database.run(MEND);
  await job.replay();
  expect(await database.rows('TABLE q')).toEqual(await database.rows('TABLE direct'));
});

test('in an updating query, a replay writes rows as they now stand, and brings back none that has left', async () => {
  const names = ['keyed', 'keyless', 'whole', 'freed'];
  const database = await createDatabase(
    postgres,
    names.map((name) => `CREATE TABLE ${name} (k text, n int CONSTRAINT odd CHECK (n <> 2))`).join(';'),
  );
  const from = `count(*) AS n FROM ${HOURS} GROUP BY window_start, k HAVING n < 4`;
  const sql = `SELECT window_start, k, ${from}`;
  const job = new PostgresJob(database, {
    keyed: sql,
    keyless: `SELECT window_start, ${from}`,
    whole: { sql, mode: 'complete' },
    freed: { sql, keep_results: false },
  });
  const at = (hour, ...names) => names.map((k) => event(hour, k));
  const twice = (hour) => at(hour, 'stays', 'stays', 'grows', 'grows', 'leaves', 'leaves');
  const more = (hour) => at(hour, 'grows', 'leaves', 'leaves');
  await job.runEach(twice(0), [...more(0), ...twice(1)], more(1));
  await database.run(names.map((name) => `ALTER TABLE ${name} DROP CONSTRAINT odd`).join(';'));
  await job.replay();
  const rowsOf = (name) => database.rows(`SELECT extract(hour FROM window_start), k, n FROM ${name}`);
  expect(await rowsOf('keyed')).toEqual(['0|grows|3', '0|stays|2', '1|grows|3', '1|stays|2']);
  expect(await rowsOf('whole')).toEqual(await rowsOf('keyed'));
  expect(await rowsOf('keyless')).toEqual(['0||2', '0||3', '1||2', '1||3']);
  // With the sealed window's rows freed, nothing tells which of its letters are stale.
  expect(await rowsOf('freed')).toEqual(['0|grows|3', '1|grows|3', '1|stays|2']);
  expect(await job.letters()).toEqual(Array(3).fill(expect.stringMatching(/^freed .*T00:00/)));
});

test('the letters of a write that did not commit are void', async () => {
  const database = await createDatabase(postgres, PICKY);
  const job = new PostgresJob(database, { q: 'SELECT k FROM events' }, 'append');
  await job.run();
  await database.run(`CREATE SEQUENCE attempts;
    CREATE FUNCTION fail() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF nextval('attempts') % 2 = 1 THEN RAISE 'cut short'; END IF; RETURN NEW; END $$;
    CREATE TRIGGER fail BEFORE UPDATE ON _tidemark_marks FOR EACH ROW EXECUTE FUNCTION fail()`);
  await job.runEach(keys('a', 'b', 'b', 'c'));
  expect(await job.letters()).toHaveLength(3);
  await database.run(MEND);
  await job.replay();
  expect(await database.rows('SELECT last_value FROM attempts')).toEqual(['4']);
  expect(await database.rows('TABLE q')).toEqual(['a', 'b', 'b']);
  expect(await job.letters()).toEqual(['q {"k":"c"}']);
});

test('a state that goes back to before a replay does not make it again', async () => {
  const { database, job } = await refusing();
  cpSync(job.path('.tidemark'), job.path('saved'), { recursive: true });
  await database.run(MEND);
  await job.replay();
  cpSync(job.path('saved'), job.path('.tidemark'), { recursive: true });
  await job.replay();
  expect(await database.rows('TABLE q')).toEqual(['a', 'b', 'b']);
});

test('a state that goes back to before its letters says that the sink lacks their rows', async () => {
  const database = await createDatabase(postgres, PICKY);
  const job = new PostgresJob(database, { q: 'SELECT k FROM events' }, 'append');
  await job.runEach(keys('a'));
  cpSync(job.path('.tidemark'), job.path('saved'), { recursive: true });
  await job.runEach(keys('b'), keys('a'));
  expect(await job.sinks()).toMatchObject([{ lacks_results: false }]);
  job.remove('.tidemark');
  cpSync(job.path('saved'), job.path('.tidemark'), { recursive: true });
  await job.run();
  expect(await job.sinks()).toMatchObject([{ lacks_results: true }]);
  expect(await database.rows('TABLE q')).toEqual(['a', 'a']);
});

test('a database that goes back to before a replay is given the rows again', async () => {
  const { database, job, expectMended } = await refusing();
  await database.run(MEND);
  await database.backUp();
  await job.replay();
  await database.restore();
  await job.run();
  await expectMended();
});

test.each([
  [true, ['a', 'b', 'b', 'd']],
  [false, ['b', 'b', 'd']],
])(
  'a table that is mended by making it again gets each refused row once, with keep_results %s',
  async (keeps, rows) => {
    const { database, job } = await refusing({ keep_results: keeps });
    // The checkpoint of this run frees the results of the last.
    await job.runEach(keys('d'));
    await database.run(`DROP TABLE q; ${PICKY}; ${MEND}`);
    await job.replay();
    expect(await database.rows('TABLE q')).toEqual(rows);
    expect(await job.letters()).toEqual(['q {"k":"c"}']);
  },
);

test('letters without a batch, beside a mark of version 1, are replayed once', async () => {
  const { database, job, expectMended } = await refusing();
  const store = await EmbeddedStore.open(job.path('.tidemark/job'), { now: Date.now });
  for await (const { rows, sequence } of store.results(TOPICS.deadLetters, 0)) {
    const letters = deadLettersOf(rows).map((letter) => ({ ...letter, batch: undefined }));
    await store.addResults([{ topic: TOPICS.deadLetters, result: { rows: deadLetterFrame(letters) } }]);
    await store.trim(TOPICS.deadLetters, sequence);
  }
  await store.checkpoint();
  await store.close();
  await database.run(`UPDATE _tidemark_marks SET version = 1, mark = mark::jsonb - 'table' - 'refusals'; ${MEND}`);
  for (const _ of ['first', 'second']) {
    await job.replay();
    await expectMended();
  }
});

test('a Redis sink is given its refused rows, and a later row with the same key stays', async () => {
  const server = await startRedis();
  const redis = new Redis(server.url);
  onTestFinished(() => redis.quit().then(() => server.stop()));
  const sink = () => ({ type: 'redis', url: server.url, hash: 'last:{k}' });
  const job = new PostgresJob({ sink }, { q: 'SELECT k, x FROM events' }, 'append');
  await redis.mset('last:a', 'taken', 'last:b', 'taken');
  await job.runEach([event(0, 'a', 1), event(0, 'b', 1)]);
  await redis.del('last:a', 'last:b');
  await job.add([event(0, 'b', 2)]).run();
  await job.replay();
  expect([await redis.hget('last:a', 'x'), await redis.hget('last:b', 'x')]).toEqual(['1', '2']);
  expect(await job.letters()).toEqual([]);
});
