import {
  allRows,
  BOOLEAN,
  bytesAt,
  DOUBLE,
  decimalType,
  LONG,
  STRING,
  TIMESTAMP,
  valueJson,
  vectorOf,
} from '@tidemark/formats';
import { encodeQuantiles, encodeSketch, HyperLogLog, QuantileSketch } from '@tidemark/sketches';
import { expect, test } from 'vitest';
import { DistinctSketches } from '../src/state/aggregates/distinct-sketches.ts';
import { IntegerExtreme } from '../src/state/aggregates/integer-extreme.ts';
import { Quantiles } from '../src/state/aggregates/quantiles.ts';
import { TopValues } from '../src/state/aggregates/top-values.ts';

const JSON_TEXT = { sql: 'JSON', kind: 'json', storage: 'bytes', scale: 0 };
const [MIN_LONG, MAX_LONG] = [-(2n ** 63n), 2n ** 63n - 1n];

/** The JSON of the values' result, after they came in two partials, beside a group that has only a NULL. */
function resultOf(create, argument, result, values) {
  const vector = vectorOf(argument.storage, [null, ...values]);
  const merged = create();
  merged.grow(2);
  for (const half of [0, 1]) {
    const rows = allRows(vector.length).filter((row) => row % 2 === half);
    const part = create();
    part.grow(2);
    part.add([vector], rows, rows.map(Math.sign));
    merged.absorb(part.partial(allRows(2)), Int32Array.of(1, 0));
  }
  const results = merged.result(Int32Array.of(1, 0, 0));
  expect(valueJson(result, results, 0)).toBe('null');
  expect(valueJson(result, results, 1)).toBe(valueJson(result, results, 2));
  return valueJson(result, results, 1);
}

function quantilesOf(fractions, type, values) {
  const result = Array.isArray(fractions) ? JSON_TEXT : type;
  return resultOf(() => new Quantiles(fractions, type, result), type, result, values);
}

test.each([
  [STRING, ['b', 'é"', '', 'b', null, 'a', 'é"', 'é"', 'z'], '["é\\"","b","","a","z"]'],
  [LONG, [256, 7, MAX_LONG, -1, 7, MIN_LONG], `[7,${MIN_LONG},-1,256,${MAX_LONG}]`],
  [LONG, [9, 8, 7, 6, 5, 4, 9], '[9,4,5,6,7]'],
  [DOUBLE, [0, Number.NaN, -0, -1.5, -2.5, 1 / 0], '[0,-2.5,-1.5,"Infinity","NaN"]'],
  [decimalType(38, 2), [10n ** 30n, -5, 150, 150], `[1.50,-0.05,${10n ** 28n}.00]`],
  [BOOLEAN, [1, 0, 1], '[true,false]'],
  [TIMESTAMP, [1e15], '["2001-09-09T01:46:40.000Z"]'],
])('top values of $sql are by frequency, then by value', (type, values, expected) => {
  expect(resultOf(() => new TopValues(5, type), type, JSON_TEXT, values)).toBe(expected);
});

test.each([
  [LONG, 0.5, [4, null, -7, 1000, 3], '3'],
  [LONG, [0.5], [4], '[4]'],
  [DOUBLE, 0.9, [0.1, 0.3, 0.2], '0.3'],
  [DOUBLE, [1, 0, 0.5], [Number.NaN, 2.5, -1 / 0], '["NaN","-Infinity",2.5]'],
  [decimalType(10, 2), [0, 0.5, 1], [1999, -5, 250], '[-0.05,2.50,19.99]'],
  [decimalType(38, 2), 0.5, [-(10n ** 30n), -12_345, 10n ** 30n], '-123.45'],
  [decimalType(38, 0), 0.5, [10n ** 38n - 1n], String(10n ** 38n - 1n)],
  [LONG, [0, 0.5, 1], [MAX_LONG - 1n, MAX_LONG, MAX_LONG - 2n], `[${MAX_LONG - 2n},${MAX_LONG},${MAX_LONG}]`],
  [LONG, [0, 1], [MAX_LONG - 1n, -5, 7], `[-5,${MAX_LONG - 1n}]`],
  [LONG, 0.5, [MIN_LONG, 2n ** 60n, MAX_LONG], String(2n ** 60n)],
  [TIMESTAMP, 0.5, [1e15, 1e15 + 1, 1e15 + 2], '"2001-09-09T01:46:40.000001Z"'],
])('quantiles of $sql at %j have the type of the argument', (type, fractions, values, expected) => {
  expect(quantilesOf(fractions, type, values)).toBe(expected);
});

test('groups of every size are stored as the sketches of their values, though most keep lists', () => {
  const sizes = Array.from({ length: 140 }, (_, size) => size);
  const groups = Int32Array.from(sizes.flatMap((round) => sizes.filter((size) => size > round)));
  const numbers = Array.from(groups, (_, row) => [Number.NaN, -0][row % 211] ?? ((row * row) % 499) / 7 - 20);
  const texts = numbers.map((number) => Buffer.from(String(number)));
  const kinds = [
    [new Quantiles(0.5, DOUBLE, DOUBLE), 'float64', numbers, QuantileSketch, encodeQuantiles],
    [new DistinctSketches(true, false), 'bytes', texts, HyperLogLog, encodeSketch],
  ];
  for (const [accumulator, storage, values, Sketch, encode] of kinds) {
    const expected = sizes.map(() => new Sketch());
    const vector = vectorOf(storage, values);
    accumulator.grow(sizes.length);
    for (const rows of [allRows(groups.length).subarray(0, 3000), allRows(groups.length).subarray(3000)]) {
      accumulator.add(
        [vector],
        rows,
        rows.map((row) => groups[row]),
      );
      for (const row of rows) expected[groups[row]].add(values[row]);
      const [stored] = accumulator.partial(allRows(sizes.length)).vectors;
      expect(sizes.map((group) => bytesAt(stored, group).join())).toEqual(expected.map((one) => encode(one).join()));
    }
  }
});

test.each([
  [[0, null, -1, 1], -1, 1],
  [[2 ** 52 - 2 ** 32 - 1, -(2 ** 52) + 2 ** 32], -(2 ** 52) + 2 ** 32, 2 ** 52 - 2 ** 32 - 1],
  [[-(2 ** 52)], -(2 ** 52), -(2 ** 52)],
  [[2 ** 52], 2 ** 52, 2 ** 52],
  [[MAX_LONG, -5, MAX_LONG - 1n, 3], -5, MAX_LONG],
  [[7, MIN_LONG], MIN_LONG, 7],
])('the extremes of integers are exact at any size: %s', (values, least, greatest) => {
  expect(resultOf(() => new IntegerExtreme(-1), LONG, LONG, values)).toBe(String(least));
  expect(resultOf(() => new IntegerExtreme(1), LONG, LONG, values)).toBe(String(greatest));
});

test('rounding to an integer keeps the bound', () => {
  const values = Array.from({ length: 8192 }, (_, index) => index - 4096);
  const fractions = values.map((_, index) => (index + 1) / values.length);
  const estimates = JSON.parse(quantilesOf(fractions, LONG, values));
  expect(values.filter((value, index) => Math.abs(estimates[index] - value) > Math.abs(value) / 128)).toEqual([]);
});
