import { startPostgres } from '@tidemark/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { event, HOURS, PostgresJob } from './postgres-job.ts';
import { createDatabase } from './test-database.ts';

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

const COUNTS = 'SELECT k, count(*) AS n FROM events GROUP BY k';
/** Without its group key, a row is known only by its values. */
const KEYLESS = 'SELECT count(*) AS n FROM events GROUP BY k';
const keys = (...names) => names.map((k) => event(0, k));
const entriesOf = (object, change) =>
  Object.fromEntries(Object.entries(object).map(([name, value]) => [name, change(value, name)]));

test('partitioned and inherited tables hold the right rows, with keys and without, in every mode', async () => {
  const parts = (table, how, ...bounds) =>
    `CREATE TABLE ${table} (k text, n bigint) PARTITION BY ${how};
    ${bounds.map((bound, index) => `CREATE TABLE ${table}${index} PARTITION OF ${table} ${bound};`).join('')}`;
  const layouts = {
    range: (table) => parts(table, 'RANGE (n)', 'FOR VALUES FROM (0) TO (2)', 'FOR VALUES FROM (2) TO (3)', 'DEFAULT'),
    list: (table) => parts(table, 'LIST (k)', "FOR VALUES IN ('a')", 'DEFAULT'),
    hash: (table) => parts(table, 'HASH (n)', ...[0, 1, 2].map((n) => `FOR VALUES WITH (MODULUS 3, REMAINDER ${n})`)),
    child: (table) => `CREATE TABLE ${table} (k text UNIQUE, n bigint); CREATE TABLE ${table}0 () INHERITS (${table});
      CREATE FUNCTION ${table}_route() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF NEW.n > 1 THEN RETURN NEW; END IF; INSERT INTO ${table}0 VALUES (NEW.*); RETURN NULL; END $$;
      CREATE TRIGGER route BEFORE INSERT ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}_route();`,
  };
  const forms = { keyed: { sql: COUNTS }, keyless: { sql: KEYLESS }, whole: { sql: COUNTS, mode: 'complete' } };
  const tables = Object.keys(layouts).flatMap((layout) => Object.keys(forms).map((form) => [layout, form]));
  const database = await createDatabase(postgres, tables.map(([a, b]) => layouts[a](`${a}_${b}`)).join(''));
  const job = new PostgresJob(database, Object.fromEntries(tables.map(([a, b]) => [`${a}_${b}`, forms[b]])));
  await job.runEach(keys('a', 'b', 'b', 'c', 'c', 'c', 'd', null), keys('a', 'a', 'a', null));
  for (const [layout, form] of tables) {
    const rows = form === 'keyless' ? ['|1', '|2', '|2', '|3', '|4'] : ['a|4', 'b|2', 'c|3', 'd|1', '|2'];
    expect.soft(await database.rows(`SELECT k, n FROM ${layout}_${form}`), `${layout} ${form}`).toEqual(rows);
  }
  expect(await job.letters()).toEqual([]);
});

const TYPES = `CREATE TYPE mood AS ENUM ('m1', 'm2', 'm3'); CREATE DOMAIN temper AS mood NOT NULL;
  CREATE DOMAIN price AS numeric(6,1) CHECK (VALUE > 0); CREATE DOMAIN cost AS price; CREATE DOMAIN code AS char(4);`;
const TIME = "TIMESTAMP '2025-01-01 10:00:00.6' + to_days(#::INT)";
/** A column's type, an expression of a number `#`, and what the column holds for 1 and for 2. */
const CONVERSIONS = {
  rounded: ['numeric(10,2)', '# / 3', '0.33', '0.67'],
  single: ['real', '# / 3', '0.33333334', '0.6666667'],
  prices: ['money', '# / 3', '$0.33', '$0.67'],
  flags: ['smallint', '# > 1', '0', '1'],
  truths: ['boolean', '#::BIGINT - 1', 'f', 't'],
  whole: ['integer', '# * 1.3::DOUBLE', '1', '3'],
  seconds: ['timestamptz(0)', TIME, '2025-01-02 10:00:01+00', '2025-01-03 10:00:01+00'],
  zoneless: ['timestamp', TIME, '2025-01-02 10:00:00.6', '2025-01-03 10:00:00.6'],
  days: ['date', TIME, '2025-01-02', '2025-01-03'],
  varying: ['varchar(3)', '#::INT', '1', '2'],
  padded: ['char(3)', "'k' || #::INT", 'k1 ', 'k2 '],
  ids: ['uuid', `'${'A'.repeat(31)}' || #::INT`, ...[1, 2].map((n) => `aaaaaaaa-aaaa-aaaa-aaaa-aaaaaaaaaaa${n}`)],
  plain_json: ['json', '[#::INT]', '[1]', '[2]'],
  parsed_json: ['jsonb', `'{"a":' || #::INT || '}'`, '{"a": 1}', '{"a": 2}'],
  number_json: ['jsonb', '#::INT', '1', '2'],
  lists: ['integer[]', '[#::INT, 7]', '{1,7}', '{2,7}'],
  moods: ['mood', "'m' || #::INT", 'm1', 'm2'],
  tempers: ['temper', "'m' || #::INT", 'm1', 'm2'],
  costs: ['cost', '# / 3', '0.3', '0.7'],
  codes: ['code', "'k' || #::INT", 'k1  ', 'k2  '],
};
const convertingDatabase = () =>
  createDatabase(
    postgres,
    TYPES +
      Object.entries(CONVERSIONS)
        .map(([name, [type]]) => `CREATE TABLE ${name} (v ${type})`)
        .join(';'),
  );

test('rows without a key are found again in columns that round or convert', async () => {
  const database = await convertingDatabase();
  const selects = entriesOf(
    CONVERSIONS,
    ([, sql]) => `SELECT ${sql.replace('#', 'count(*)')} AS v FROM events GROUP BY k`,
  );
  const job = new PostgresJob(database, selects);
  await job.runEach(keys('a', 'b', 'c'), keys('a', 'b'));
  for (const [name, [, , one, two]] of Object.entries(CONVERSIONS))
    expect.soft(await database.rows(`SELECT v FROM ${name}`), name).toEqual([one, two, two]);
  expect((await job.page('single')).rows[0]).toBe('{"v":0.33333334}');
  expect((await job.page('lists')).rows[0]).toBe('{"v":[1, 7]}');
  expect((await job.page('tempers')).rows).toEqual(['{"v":"m1"}', '{"v":"m2"}', '{"v":"m2"}']);
});

test('keys that round or convert are updated and removed', async () => {
  const database = await convertingDatabase();
  const select = ([, sql]) => `SELECT ${sql.replace('#', 'x')} AS v, count(*) AS n FROM events GROUP BY 1 HAVING n < 3`;
  const job = new PostgresJob(database, entriesOf(CONVERSIONS, select));
  const numbers = (...xs) => xs.map((x) => event(0, 'a', x));
  await job.runEach(numbers(1, 2, 2), numbers(1, 2));
  for (const [name, [, , one]] of Object.entries(CONVERSIONS))
    expect.soft(await database.rows(`SELECT v, n FROM ${name}`), name).toEqual([`${one}|2`]);
  expect(await job.letters()).toEqual([]);
});

test('a key that would be stored as another is a dead letter, and neither changes nor removes the row of the other', async () => {
  const database = await createDatabase(
    postgres,
    `CREATE TABLE rounded (x numeric(3,1) PRIMARY KEY, n int); CREATE TABLE padded (k char(2), n int);
    CREATE TABLE short (k varchar(1), n int); CREATE TABLE daily (window_start date, n int)`,
  );
  const job = new PostgresJob(database, {
    rounded: 'SELECT x, count(*) AS n FROM events GROUP BY x HAVING n < 3',
    padded: `${COUNTS} HAVING n < 3`,
    short: `${COUNTS} HAVING n < 3`,
    daily: `SELECT window_start, count(*) AS n FROM ${HOURS} GROUP BY ALL HAVING n < 3`,
  });
  const second = [event(1, 'a ', 0.12), event(1, 'ab', 0.5)];
  await job.runEach([event(0, 'a', 0.11)], second, [...second, ...second]);
  expect(await database.rows('TABLE rounded')).toEqual(['0.1|1']);
  expect(await database.rows('TABLE padded')).toEqual(['a |1']);
  expect(await database.rows('TABLE short')).toEqual(['a|1']);
  expect(await database.rows('TABLE daily')).toEqual(['2025-01-01|1']);
  expect(await job.letters()).toEqual([
    'daily {"window_start":"2025-01-01T01:00:00.000Z","n":2}',
    'padded {"k":"a ","n":1}',
    'rounded {"x":0.12,"n":1}',
    'short {"k":"a ","n":1}',
    'short {"k":"ab","n":1}',
  ]);
  expect(job.warnings.join()).toContain('its key would be stored as that of another row, since "x" is numeric(3,1)');
});

test('keys that collide within one result are told apart, and both have rows once the column is widened', async () => {
  const database = await createDatabase(postgres, 'CREATE TABLE q (x numeric(3,1), n int)');
  const job = new PostgresJob(database, { q: 'SELECT x, count(*) AS n FROM events GROUP BY x' });
  await job.runEach([event(0, 'a', 0.11), event(0, 'a', 0.12)]);
  expect(await job.letters()).toHaveLength(1);
  await database.run('ALTER TABLE q ALTER x TYPE numeric(4,2)');
  await job.run();
  expect(await database.rows('TABLE q')).toEqual(['0.11|1', '0.12|1']);
  expect(await job.letters()).toEqual([]);
});

test('defaulted, identity and generated columns are left to Postgres, and rows may trade a unique value', async () => {
  const database = await createDatabase(
    postgres,
    `CREATE TABLE extra (id int GENERATED ALWAYS AS IDENTITY, k text UNIQUE DEFERRABLE, n int, note text DEFAULT 'new',
      twice int GENERATED ALWAYS AS (n * 2) STORED);
    CREATE TABLE given (n int GENERATED ALWAYS AS IDENTITY, twice int GENERATED ALWAYS AS (n * 2) STORED);
    CREATE TABLE ranks (k text, place int PRIMARY KEY);
    CREATE TABLE deferred (k text UNIQUE DEFERRABLE INITIALLY DEFERRED)`,
  );
  const job = new PostgresJob(database, {
    extra: COUNTS,
    given: 'SELECT count(*) AS n, count(*) * 2 AS twice FROM events GROUP BY k',
    ranks: 'SELECT k, row_number() OVER (ORDER BY count(*) DESC, k) AS place FROM events GROUP BY k',
    deferred: { sql: "SELECT k FROM events WHERE k = 'b'", mode: 'append' },
  });
  await job.runEach(keys('a'));
  await database.run("UPDATE extra SET note = 'mine'");
  await job.runEach(keys('a', 'b'), keys('b', 'b'));
  expect(await database.rows('TABLE extra')).toEqual(['1|a|2|mine|4', '2|b|3|new|6']);
  expect(await database.rows('TABLE given')).toEqual(['2|4', '3|6']);
  expect(await database.rows('TABLE ranks')).toEqual(['a|2', 'b|1']);
  expect(await job.letters()).toEqual(['deferred {"k":"b"}', 'deferred {"k":"b"}']);
});

test('names that were written without quotes are found, and an exact spelling comes first', async () => {
  const long = 'é'.repeat(40);
  const database = await createDatabase(
    postgres,
    `CREATE SCHEMA Shop; CREATE TABLE Shop.PageViews (pageId text PRIMARY KEY, hitCount int);
    CREATE TABLE exact (pageid text DEFAULT 'mine', "pageId" text, "hitCount" int)`,
  );
  const sql = 'SELECT k AS pageId, count(*) AS hitCount FROM events GROUP BY k';
  const job = new PostgresJob(database, {
    folded: { sql, sinks: [database.sink('PageViews', { schema: 'Shop' })] },
    exact: sql,
    [long]: sql,
  });
  await job.runEach(keys('a'), keys('a'));
  expect(await database.rows('TABLE shop.pageviews')).toEqual(['a|2']);
  expect(await database.rows('TABLE exact')).toEqual(['mine|a|2']);
  expect(await database.rows(`TABLE ${long}`)).toEqual(['a|2']);
  expect((await job.page('folded')).rows).toEqual(['{"pageId":"a","hitCount":2}']);
});

test('tables with marks of version 1 go on, and what that version got wrong in them is put right', async () => {
  const long = 'é'.repeat(40);
  const database = await createDatabase(postgres, 'CREATE TABLE rounded (v numeric(10,2))');
  const job = new PostgresJob(database, {
    doubled: 'SELECT k AS pageId, count(*) AS n FROM events GROUP BY k',
    rounded: 'SELECT count(*) / 3 AS v FROM events GROUP BY k',
    [long]: { sql: 'SELECT k FROM events', mode: 'append' },
  });
  await job.runEach(keys('a', 'a', 'b'));
  await database.run(`UPDATE _tidemark_marks SET version = 1, mark = mark::jsonb - 'table' - 'refusals';
    UPDATE _tidemark_marks SET table_name = '${long}' WHERE table_name LIKE 'é%';
    DROP TABLE doubled; CREATE TABLE doubled (pageId text, n bigint, "pageId" text UNIQUE);
    INSERT INTO doubled VALUES (NULL, 2, 'a'), (NULL, 1, 'b'); INSERT INTO rounded VALUES (0.33)`);
  await job.runEach(keys('a'), keys('c'));
  expect(await database.rows('TABLE doubled')).toEqual(['a|3|a', 'b|1|b', 'c|1|c']);
  expect(await database.rows('TABLE rounded')).toEqual(['0.33', '0.33', '1.00']);
  expect(await database.rows(`TABLE ${long}`)).toEqual(['a', 'a', 'a', 'b', 'c']);
  expect(job.warnings.join()).toContain('You may drop "pageId".');

  await database.run('ALTER TABLE doubled DROP "pageId"');
  await job.runEach(keys('b'));
  expect(await database.rows('TABLE doubled')).toEqual(['a|3', 'b|2', 'c|1']);

  await database.run("UPDATE _tidemark_marks SET version = 3 WHERE table_name = 'doubled'");
  await expect(job.page('doubled')).rejects.toThrow('has format version 3');
  await expect(job.run()).rejects.toThrow('the mark of table "doubled" has format version 3');
});

test('retention never deletes a window early because its column rounds', async () => {
  const database = await createDatabase(
    postgres,
    'CREATE TABLE days (window_start date, n int); CREATE TABLE texts (window_start text, n int)',
  );
  const sql = `SELECT window_start, count(*) AS n FROM ${HOURS} GROUP BY ALL`;
  const retaining = { sql, sinks: [database.sink(undefined, { retention: '1h' })] };
  const job = new PostgresJob(database, { days: retaining, texts: retaining }, 'append');
  await job.runEach([event(5, 'a'), event(29, 'a'), event(30, 'a')]);
  expect(await database.rows('TABLE days')).toEqual(['2025-01-02|1']);
  expect(await database.rows('TABLE texts')).toEqual(['2025-01-02 05:00:00+00|1']);
});

test('a user who may create nothing fills tables that were made for it, and is told what it cannot notice', async () => {
  const database = await createDatabase(postgres);
  const user = `writer_${new URL(database.url).pathname.slice(1)}`;
  await database.run(`CREATE ROLE ${user} LOGIN PASSWORD 'secret'; REVOKE CREATE ON SCHEMA public FROM PUBLIC;
    CREATE TABLE _tidemark_marks (table_name text PRIMARY KEY, version int, owner text, mark text);
    CREATE TABLE counts (k char(2), n int); CREATE TABLE log (k text);
    GRANT SELECT, INSERT, UPDATE, DELETE ON _tidemark_marks, counts TO ${user}; GRANT INSERT ON log TO ${user}`);
  const url = Object.assign(new URL(database.url), { username: user, password: 'secret' }).href;
  const queries = { counts: COUNTS, log: { sql: 'SELECT k FROM events', mode: 'append' } };
  const job = new PostgresJob({ sink: () => ({ type: 'postgres', url }) }, queries);
  await job.runEach(keys('a'), keys('a'));
  expect(await database.rows('TABLE counts')).toEqual(['a |2']);
  expect(await database.rows('TABLE log')).toEqual(['a', 'a']);
  expect(job.warnings.join()).toContain('two that round to one will overwrite each other unnoticed');
});
