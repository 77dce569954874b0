import { allRows, eventColumns, FrameBuilder, storagesOf, VectorBuilder, valueJson } from '@tidemark/formats';
import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Database, ROWS_TABLE, RowProgram } from '../src/index.ts';
import { RowExpressions } from '../src/plan/select/row-expressions.ts';
import { Binder } from '../src/plan/syntax/binder.ts';
import { plan } from './helpers.ts';
import { regexpCall, regexpText } from './regexps.ts';

const one = (...options) => fc.constantFrom(...options);
const nullable = (value) => fc.option(value, { freq: 8 });
const STRINGS = [
  '',
  'a',
  'A',
  'ab',
  'aXb',
  'é',
  'É',
  'ß',
  'İ',
  'K',
  '😀',
  'a😀b',
  '\uffff',
  '%',
  '_',
  'a%',
  '_b',
  '\\',
  "it's",
  '12',
  'a\0',
];
const EDGES = [
  0n,
  1n,
  2n,
  7n,
  127n,
  128n,
  2n ** 31n - 1n,
  2n ** 31n,
  2n ** 32n,
  2n ** 53n - 1n,
  2n ** 53n,
  2n ** 53n + 1n,
  2n ** 63n - 1n,
];

const string = fc.oneof(one(...STRINGS), fc.string({ unit: one('a', 'B', 'é', '%', '_'), maxLength: 16 }));
const long = fc.oneof(
  fc.integer({ min: -20, max: 20 }),
  fc.integer({ min: -20, max: 20 }),
  fc.integer(),
  one(...EDGES, ...EDGES.map((edge) => -edge), -(2n ** 63n)),
);
const double = fc.oneof(
  one(0, -0, 0.5, 1.5, 2.5, -2.5, -0.4, 2147483647.5, -2147483648.5, 1e308, Number.NaN, Number.POSITIVE_INFINITY),
  fc.double(),
  fc.integer().map((n) => n / 100),
);
const decimal = (digits) =>
  fc.oneof(fc.integer({ min: -500, max: 500 }), fc.bigInt({ min: 1n - 10n ** digits, max: 10n ** digits - 1n }));
const micros = fc.oneof(
  fc.integer({ min: -2e12, max: 2e12 }).map((ms) => ms * 1000),
  fc.bigInt({ min: -(10n ** 16n), max: 10n ** 17n }),
);
const row = fc.tuple(
  ...[string, string, long, long, double, decimal(10n), decimal(30n), one(0, 1), micros].map(nullable),
);

/** A template whose gaps are filled by the arbitraries in it. */
const form = (parts, ...gaps) => fc.tuple(...gaps).map((values) => `(${String.raw({ raw: parts }, ...values)})`);
const literal = one(...STRINGS.filter((text) => !text.includes('\0')), '%a%', 'a_%b', '%é_').map(
  (text) => `'${text.replaceAll("'", "''")}'`,
);
const separator = one("'a'", "'é'", "'aB'", "'aa'");
const place = one('1', '2', '3', '0', '(-1)', '(-2)', 'n');
const comparison = one('=', '<>', '<', '<=', '>', '>=', 'IS DISTINCT FROM', 'IS NOT DISTINCT FROM');

const grammar = fc.letrec((tie) => {
  const [integer, number, text, time, truth] = ['integer', 'number', 'text', 'time', 'truth'].map(tie);
  const of = (leaf, ...forms) =>
    fc.oneof({ maxDepth: 3, depthIdentifier: 'expression' }, { weight: 3, arbitrary: leaf }, ...forms);
  const choices = (value) => [
    form`CASE WHEN ${truth} THEN ${value} ELSE ${value} END`,
    form`CASE WHEN ${truth} THEN ${value} END`,
    form`coalesce(${value}, ${value})`,
    form`nullif(${value}, ${value})`,
  ];
  return {
    integer: of(
      one('n', 'm', 'n', 'm', '0', '1', '(-1)', '3', '2147483647', '4294967296', 'NULL::BIGINT'),
      form`${integer} ${one('+', '-', '*', '//', '%')} ${integer}`,
      form`${integer} ${one('+', '-', '*', '//', '%')} ${integer}`,
      form`${one('-', 'abs')}(${integer})`,
      form`${one('CAST', 'TRY_CAST')}(${fc.oneof(number, truth)} AS ${one('TINYINT', 'INTEGER', 'BIGINT', 'HUGEINT')})`,
      form`${one('length', 'strlen')}(${text})`,
      form`${one('year', 'month', 'day', 'dayofweek', 'hour', 'minute', 'second', 'epoch_ms')}(${time})`,
      form`${one('strpos', 'instr')}(${text}, ${text})`,
      ...choices(integer),
    ),
    number: of(
      one('x', 'p', 'w', 'n', '1.5', '0.01', '0.0', '1e0', '1e300'),
      form`${number} ${one('+', '-', '*', '/', '%')} ${number}`,
      form`${number} ${one('+', '-', '*', '/')} ${integer}`,
      form`${one('-', 'abs', 'floor', 'ceil')}(${number})`,
      form`CAST(${number} AS ${one('DOUBLE', 'DECIMAL(6,2)', 'DECIMAL(18,6)', 'DECIMAL(38,4)')})`,
      ...choices(number),
    ),
    text: of(
      fc.oneof(
        one('s', 't'),
        one('s', 't'),
        literal.map((value) => `${value}::VARCHAR`),
      ),
      form`${text} || ${text}`,
      form`${one('lower', 'upper')}(${text})`,
      form`concat(${text}, ${text})`,
      form`replace(${text}, ${fc.oneof(separator, text)}, ${text})`,
      form`split_part(${text}, ${fc.oneof(separator, text)}, ${place})`,
      form`string_split(${text}, ${separator})[${place}]`,
      form`substring(${text}, ${place}${one('', ', 0', ', 2', ', m')})`,
      form`strftime(${time}, ${one("'%Y-%m-%d'", "'%H:%M:%S'", "'é%d%Y'")})`,
      form`CAST(${integer} AS VARCHAR)`,
      ...choices(text),
    ),
    time: of(
      one('ts', 'ts', "TIMESTAMP '2001-02-03 04:05:06'"),
      form`date_trunc(${one("'second'", "'minute'", "'HOUR'", "'day'")}, ${time})`,
      form`${time} ${one('+', '-')} INTERVAL ${one('5 MINUTE', '2 DAY', '1 MONTH')}`,
      form`coalesce(${time}, ${time})`,
    ),
    truth: of(
      one('b', 'b', 'true', 'NULL::BOOLEAN'),
      ...[integer, number, text, time].map((value) => form`${value} ${comparison} ${value}`),
      form`${truth} ${one('AND', 'OR', '=')} ${truth}`,
      form`NOT ${truth}`,
      form`${fc.oneof(number, text)} IS ${one('', 'NOT')} NULL`,
      form`${integer} ${one('', 'NOT')} IN (${integer}, 1, ${one('2', 'NULL')})`,
      form`${number} BETWEEN ${number} AND ${number}`,
      form`${text} ${one('LIKE', 'NOT LIKE', 'ILIKE', 'NOT ILIKE')} ${fc.oneof(literal, text)}`,
      form`${one('contains', 'starts_with', 'ends_with')}(${text}, ${text})`,
      form`CAST(${number} AS BOOLEAN)`,
    ),
  };
});

let binder;
let database;
let connection;
let inputs;
beforeAll(async () => {
  inputs = eventColumns((await plan({ q: 'SELECT s FROM events' })).pipeline.streams[0].columns);
  binder = await Binder.open({ file: '', functions: [] });
  await binder.connection.load(ROWS_TABLE, inputs, []);
  database = await Database.open();
  connection = await database.connect();
});
afterAll(() => {
  binder.close();
  database.close();
});

async function planned(sql) {
  const expressions = new RowExpressions(binder);
  await expressions.addInputs(inputs);
  await expressions.addValue((await binder.parse(`SELECT ${sql}`)).select_list[0]);
  return expressions.values[0];
}

function frameOf(rows) {
  const frame = new FrameBuilder(storagesOf(inputs));
  for (const values of rows) frame.appendValues(values);
  return frame;
}

const shown = (type, vector, index) =>
  !vector.nulls[index] && Object.is(vector.doubles[index], -0) ? '-0' : valueJson(type, vector, index);

/** Plain DuckDB on the expression as written, a row at a time if any raises an error. */
async function duckAnswers(sql, type, frame) {
  await connection.load('plain', inputs, [frame]);
  const read = (where) =>
    connection.read(`SELECT ${sql} FROM plain ${where}`, [{ name: 'value', type }]).catch(() => undefined);
  const all = await read('');
  const answers = [];
  for (let index = 0; index < frame.rowCount; index++) {
    const answer = all ?? (await read(`WHERE rowid = ${index}`));
    answers.push(answer ? shown(type, answer.vectors[0], all ? index : 0) : 'error');
  }
  return answers;
}

/** Returns the share of the rows that compiled code did not leave to DuckDB. */
async function expectEqualToDuck(expressions, rowsOfCase, caseCount) {
  let [rowCount, compiledCount] = [0, 0];
  await fc.assert(
    fc.asyncProperty(expressions, rowsOfCase, async (sql, rows) => {
      const expression = await planned(sql).catch((error) =>
        /Out of Range|Conversion|scale|DECIMAL/.test(error.message) ? undefined : Promise.reject(error),
      );
      fc.pre(expression?.evaluation.by === 'kernel');
      const frame = frameOf(rows);
      const values = new VectorBuilder(expression.type.storage);
      const declined = new Int32Array(rows.length);
      const left = [
        ...declined.subarray(0, expression.evaluation.kernel(frame.vectors, allRows(rows.length), values, declined)),
      ];
      values.padTo(rows.length);
      const expected = await duckAnswers(sql, expression.type, frame);
      expect(
        rows.map((_, index) => (left.includes(index) ? expected[index] : shown(expression.type, values, index))),
      ).toEqual(expected);
      rowCount += rows.length;
      compiledCount += rows.length - left.length;
    }),
    seeded(caseCount),
  );
  return compiledCount / rowCount;
}

// Code that left every row to DuckDB would be equal too.
test.each(['integer', 'number', 'text', 'time', 'truth'])('compiled %s expressions equal DuckDB', async (kind) => {
  expect(await expectEqualToDuck(grammar[kind], fc.array(row, { minLength: 12, maxLength: 12 }), 150)).toBeGreaterThan(
    0.5,
  );
});

const onlyText = (text) => [text, ...Array(8).fill(null)];

test('compiled regular expressions equal DuckDB', async () => {
  const rows = fc.array(nullable(regexpText).map(onlyText), { minLength: 40, maxLength: 40 });
  expect(await expectEqualToDuck(regexpCall, rows, 120)).toBeGreaterThan(0.8);
});

test.each([
  ["regexp_matches(s, '^(a+)+$')", `${'a'.repeat(64)}b`, 'false'],
  ["length(regexp_extract(s, '(ab)*'))", 'ab'.repeat(5000), '10000'],
  ["regexp_extract(s, '/(.)', 1)", '/😀', '"😀"'],
  ["regexp_matches(s, 'a[^\x01-\x7f]')", 'aé', 'true'],
  ["regexp_matches(s, 'k', 'i')", '\u212a', 'true'],
])('%s gets the answer of DuckDB where backtracking is long, or the text is not ASCII', async (sql, text, expected) => {
  const expression = await planned(sql);
  const program = new RowProgram({ inputs, filters: [], values: [expression] }, connection);
  const { values } = await program.run(frameOf([onlyText(text)]), allRows(1));
  expect([expression.evaluation.by, valueJson(expression.type, values[0], 0)]).toEqual(['kernel', expected]);
});

test.each([
  ['n + m', [2n ** 53n, 1n], '9007199254740993'],
  ['n + m', [2n ** 63n - 1n, 1n], 'Overflow in addition'],
  ['n * m', [2n ** 32n, 2n ** 31n], 'Overflow in multiplication'],
  ['n::INTEGER + m::INTEGER', [2 ** 31 - 1, 1], 'Overflow in addition'],
  ['n % m', [-(2n ** 63n), -1], 'Overflow in division'],
  ['n // m', [-7, 2], '-3'],
  ['n // m', [7, 0], 'null'],
  ['n / m', [7, 0], '"Infinity"'],
  ['n::VARCHAR', [-(2n ** 63n), 0], '"-9223372036854775808"'],
  ["upper('é' || n)", [1, 0], '"É1"'],
  ["CAST('x' || n AS INTEGER)", [1, 0], "Could not convert string 'x1'"],
])('%s of %s gives %s, and its neighbours are unharmed', async (sql, [n, m], expected) => {
  const expression = await planned(sql);
  const frame = frameOf(
    [
      [null, null],
      [n, m],
      [null, null],
    ].map((pair) => [null, null, ...pair, null, null, null, null, null]),
  );
  const { rows, values, failures } = await new RowProgram(
    { inputs, filters: [], values: [expression] },
    connection,
  ).run(frame, allRows(3));
  expect(failures[0]?.reason ?? valueJson(expression.type, values[0], 1)).toContain(expected);
  expect([...rows]).toEqual(failures.length > 0 ? [0, 2] : [0, 1, 2]);
});

test.each([
  "split_part(s, '/', 2)",
  "replace(s, 'a', 'b')",
  'substring(s, 2, 3)',
  "strpos(s, '?')",
  "concat(s, '-', t)",
  "strftime(ts, '%Y-%m-%d %H:%M')",
  "regexp_extract(s, '^https://[^/]+/([a-z]+)/', 1)",
  "regexp_replace(s, '\\d+', ':id', 'g')",
  "s ~ '(?i).*(bot|spider).*'",
  'year(ts) + dayofweek(ts)',
])('%s is compiled', async (sql) => {
  expect((await planned(sql)).evaluation).toMatchObject({ by: 'kernel' });
});

test('many failing rows are told apart from the rest', async () => {
  const texts = Array.from({ length: 5000 }, (_, index) => (index % 3 === 0 ? 'n/a' : String(index)));
  const expression = await planned('s::INTEGER');
  const frame = frameOf(texts.map(onlyText));
  const { rows, values, failures } = await new RowProgram(
    { inputs, filters: [], values: [expression] },
    connection,
  ).run(frame, allRows(5000));
  expect(failures.map((failure) => texts[failure.row])).toEqual(Array(1667).fill('n/a'));
  expect([...rows].map((index) => valueJson(expression.type, values[0], index))).toEqual(
    texts.filter((text) => text !== 'n/a'),
  );
});

test("users' text is not in the generated code", async () => {
  const { evaluation } = await planned("s = '`); process.exit(7); //'");
  expect(evaluation.by).toBe('kernel');
  expect(String(evaluation.kernel)).not.toContain('process');
});
