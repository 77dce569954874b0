import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { loadPlan } from '@tidemark/loader';
import { Database, quoteText } from '@tidemark/sql';
import { Project } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { computeResults, exactJson, loadKinds, parseExactJson } from '../src/index.ts';
import { readParameters } from '../src/kinds/parameters.ts';

const pipelineOf = (kind, extra = '') => `name: shop
source: { type: http }
schema: { who: string, amount: long }
archive: true
queries: { total: { sql: "SELECT count(*) AS n FROM events" } }
tasks:
  url: postgres://never.invalid/tasks
  kinds:
    report:
${kind.replace(/^/gm, '      ')}
${extra}`;

async function load(kind, files = {}, extra = '') {
  const project = new Project({ 'pipeline.yaml': pipelineOf(kind, extra), ...files });
  const plan = await loadPlan(project.path('pipeline.yaml'), {});
  return { plan, ...(await loadKinds(plan)) };
}

const taking = (declaration) => `parameters: { p: ${declaration} }\nresults: { r: SELECT $p AS p }`;

async function read(declaration, json) {
  const { kinds } = await load(taking(declaration));
  return exactJson(readParameters('report', kinds[0].parameters, parseExactJson(`{"p":${json}}`)).p);
}

describe('parameters', () => {
  test.each([
    ['long', '9223372036854775807', '9223372036854775807'],
    ['long', '"-9223372036854775808"', '-9223372036854775808'],
    ['long', '30.0', '30'],
    ['double', '1e3', '1000'],
    ['string', '"12 \\"3\\" \\\\"', '"12 \\"3\\" \\\\"'],
    ['date', '"2024-02-29"', '"2024-02-29"'],
    ['timestamp', '"2025-01-01T01:00:00.5+08:00"', '"2024-12-31T17:00:00.500000Z"'],
    ['zone', '"asia/shanghai"', '"Asia/Shanghai"'],
    ['{ type: long, default: "9007199254740993" }', 'null', '9007199254740993'],
    ['{ type: boolean, default: "false" }', 'null', 'false'],
    ['{ type: long, optional: true }', 'null', 'null'],
    ['{ type: long, list: true, min: 1, max: 2 }', '[1,"2"]', '[1,2]'],
  ])('%s reads %s', async (declaration, json, stored) => {
    expect(await read(declaration, json)).toBe(stored);
  });

  test.each([
    ['long', 'null', 'p is required.'],
    ['long', '9223372036854775808', 'p is 9223372036854775808, which is not a whole number that fits in 64 bits.'],
    ['long', '1.5', 'not a whole number'],
    ['long', '[1]', 'p is a list, which is not a whole number'],
    ['double', '1e999', 'not a finite number'],
    ['string', '5', 'p is 5, which is not a string'],
    ['string', '"a\\u0000"', 'without NUL'],
    ['string', '"\\ud800"', 'Unicode text'],
    ['boolean', '"true"', 'not true or false'],
    ['date', '"2025-02-29"', 'not a date'],
    ['date', '"2025-13-01"', 'not a date'],
    ['timestamp', '"2025-01-01T12:00:00"', 'not a time with its offset'],
    ['timestamp', '"2025-01-01T25:00:00Z"', 'not a time'],
    ['zone', '"Mars/Olympus"', 'not a time zone'],
    ['{ type: string, list: true }', '"a"', 'p is "a", which is not a list.'],
    ['{ type: string, list: true }', '["a",null]', 'p[1] is null'],
    ['{ type: string, choices: [a, b] }', '"c"', 'not one of "a", "b"'],
    ['{ type: long, max: "9007199254740992" }', '9007199254740993', 'above the maximum of 9007199254740992'],
    ['{ type: date, min: 2025-01-01 }', '"2024-12-31"', 'below the minimum of "2025-01-01"'],
  ])('%s refuses %s', async (declaration, json, reason) => {
    await expect(read(declaration, json)).rejects.toThrow(reason);
  });

  test('every fault is listed at once', async () => {
    const { kinds } = await load(
      'parameters: { low: long, high: { type: long, not_below: low }, constructor: string }\nresults: { r: SELECT 1 }',
    );
    expect(() => readParameters('report', kinds[0].parameters, parseExactJson('{"low":10,"high":9,"hihg":1}'))).toThrow(
      'the parameters do not fit report:\n"hihg" is unknown. Did you mean "high"?\nconstructor is required.\nhigh is 9, which is below low (10).',
    );
  });
});

describe('checking a kind', () => {
  test.each([
    [taking('lng'), 'Did you mean "long"?'],
    [taking('{ type: long, default: x }'), 'in parameter "p" of report, default is "x", which is not a whole number'],
    [taking('{ type: long, default: 9007199254740993 }'), 'unless it is in quotes'],
    [taking('{ type: long, default: 0, min: 1 }'), 'default is 0, which is below the minimum'],
    [taking('{ type: long, default: 1, optional: true }'), 'optional and default exclude each other'],
    [taking('{ type: string, min: a }'), 'apply only to numbers, dates and timestamps'],
    [taking('{ type: long, not_below: q }'), '"p" cannot be compared with "q"'],
    ['results: {}', 'pipeline.yaml:10: results is empty'],
    ['results: { events: SELECT 1 }', 'there is already a table "events"'],
    ['results: { r: missing.sql }', 'missing.sql: there is no such file'],
    ['results: { r: DROP TABLE events }', 'result "r" of report is not valid: it is not one SELECT'],
    ['results: { r: SELECT 1; SELECT 2 }', 'it is not one SELECT'],
    ['results: { r: FROM later, later: SELECT 1 }', 'Table with name later does not exist'],
    ['parameters: { p: date }\nresults: { r: SELECT sqrt($p) }', "'sqrt(DATE)'"],
  ])('refuses %s', async (kind, reason) => {
    await expect(load(kind)).rejects.toThrow(reason);
  });

  test.each([
    ["SELECT '中文'\nFROM events\nWHERE AND", 'syntax error'],
    ['SELECT $p\nFROM events\nWHERE amont > 0', 'Referenced column "amont" not found'],
    ['SELECT 1\nFROM events\nWHERE amount > $q', 'there is no parameter "q"'],
  ])('gives the file and line of a fault in %j', async (sql, reason) => {
    const loading = load('parameters: { p: long }\nsteps: { s: sql/s.sql }\nresults: { r: FROM s }', {
      'sql/s.sql': sql,
    });
    await expect(loading).rejects.toThrow(new RegExp(`sql/s.sql:3: step "s" of report is not valid: .*${reason}`));
  });

  test('runs none of its SQL', async () => {
    const { kinds } = await load(`results: { r: "SELECT error('ran') AS e FROM range(1000000000000000)" }`);
    expect(kinds).toHaveLength(1);
  });

  test('needs no lookup table whose columns are declared', async () => {
    const tables = 'tables: { users: { path: users.csv, columns: { age: long } } }';
    await expect(load('results: { r: SELECT aeg FROM users }', {}, tables)).rejects.toThrow('"aeg" not found');
  });
});

describe('computing', () => {
  const NO_STATE = {
    location: 'here',
    isSnapshot: true,
    isLive: async () => false,
    open: async () => undefined,
  };

  async function compute(kind, parametersJson = '{}') {
    const { plan } = await load(kind);
    await writeArchive(plan);
    return computeResults(plan, NO_STATE, { kind: 'report', parametersJson });
  }

  async function writeArchive({ pipeline }) {
    mkdirSync(pipeline.streams[0].archive.path);
    const database = await Database.open();
    const file = quoteText(join(pipeline.streams[0].archive.path, 'old.parquet'));
    await (await database.connect()).run(`COPY (SELECT 'ann' AS who, 9223372036854775806 AS amount) TO ${file}`);
    database.close();
  }

  test('values are bound, whatever they hold, and a $ in a string or comment is left alone', async () => {
    const text = `'); DROP TABLE events; -- $p $$ \\ "中"`;
    const kind = `parameters: { p: string }
results:
  r: |
    SELECT $P AS p, '$p''$q' AS "$q", $$ $q $$ AS dollars, E'\\'$q' AS a$q -- it's $q
    /* $q */ FROM events WHERE who <> $p;`;
    expect(JSON.parse(await compute(kind, JSON.stringify({ p: text }))).r.rows).toEqual([
      { p: text, $q: "$p'$q", dollars: ' $q ', a$q: "'$q" },
    ]);
  });

  test('64-bit numbers stay exact, and NULLs and empty lists keep their types', async () => {
    const kind = `parameters:
  ids: { type: long, list: true }
  none: { type: date, optional: true }
  empty: { type: double, list: true, default: [] }
  at: timestamp
results:
  r: SELECT amount + 1 AS n, $ids AS ids, typeof($none) || typeof($empty) AS types, $at AS t FROM events WHERE amount IN $ids`;
    expect(await compute(kind, '{"ids":[9223372036854775806],"at":"2025-01-01T08:00:00.000001+08:00"}')).toContain(
      '"rows":[{"n":9223372036854775807,"ids":[9223372036854775806],"types":"DATEDOUBLE[]","t":"2025-01-01T00:00:00.000001Z"}]',
    );
  });

  test('results that are too large to store are refused', async () => {
    await expect(compute(`results: { r: "SELECT repeat('x', 1000000) AS x FROM range(40)" }`)).rejects.toThrow(
      `result "r" takes the task's results past 32MB`,
    );
  });

  test('a task that finds neither state nor archive says so', async () => {
    const { plan } = await load('results: { r: FROM events }');
    await expect(computeResults(plan, NO_STATE, { kind: 'report', parametersJson: '{}' })).rejects.toThrow(
      'the archive is empty, and the pipeline has no state in here',
    );
  });
});
