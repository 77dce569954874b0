import { allRows, rowsWhere, textAt, vectorOf } from '@tidemark/formats';
import { randomFrom, SEED } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Arena } from '../src/operators/over/arena.ts';
import { findReach } from '../src/operators/over/reach.ts';
import { KeyedRows } from '../src/state/rows/keyed-rows.ts';
import { RowRecords } from '../src/state/rows/row-records.ts';
import { sortValues } from '../src/state/rows/sort-rows.ts';
import { TimeQueue } from '../src/state/rows/time-queue.ts';
import { viewDoubles } from '../src/state/rows/timed-rows.ts';
import { MemoryBlocks } from './memory-blocks.ts';

const ROW_COUNT = 20_000;
const { below: draw } = randomFrom(SEED);

test.each<[string, (row: number) => number]>([
  ['nearly in order', (row) => row + draw(500)],
  ['with many ties', () => draw(7) - 3],
  ['with far outliers', (row) => (row % 5000 === 1 ? 2 ** 62 * (draw(3) - 1) : draw(9000))],
  ['of every magnitude', () => 2 ** draw(60) + draw(3)],
])('values %s are sorted, and equal ones keep their order', (_, valueAt) => {
  const given = Float64Array.from(allRows(ROW_COUNT), valueAt);
  const order = [...given.keys()].sort((a, b) => given[a] - given[b]);
  const { rows, values } = sortValues(given);
  expect(rows.join()).toBe(order.join());
  expect(values.join()).toBe(order.map((row) => given[row]).join());
});

/** Each row's time is its number, which its value names too. */
function fillHistory(keys: readonly (string | null)[]): KeyedRows {
  const history = new KeyedRows(['bytes', 'bytes'], [0]);
  const values = keys.map((_, row) => (row % 11 === 0 ? null : `value ${row}`));
  const frame = { rowCount: keys.length, vectors: [vectorOf('bytes', keys), vectorOf('bytes', values)] };
  history.add({ frame, times: Float64Array.from(keys.keys()) });
  return history;
}

test('a history keeps its rows as it grows into memory of its own', () => {
  const history = new KeyedRows(['float64'], []);
  const times = Float64Array.from(allRows(15 * ROW_COUNT));
  for (let from = 0; from < times.length; from += ROW_COUNT) {
    const some = times.subarray(from, from + ROW_COUNT);
    history.add({ frame: { rowCount: ROW_COUNT, vectors: [viewDoubles(some)] }, times: some });
  }
  const { frame, times: held } = history.take(allRows(times.length));
  expect(times.every((time, row) => held[row] === time && frame.vectors[0].doubles[row] === time)).toBe(true);
});

const nameKey = (key: number): string | null => (key === 0 ? null : `${'long '.repeat(key % 9)}${key}`);

test('a sweep leaves the last row of each key, whole', () => {
  const keys = Array.from({ length: 2 * ROW_COUNT }, () => nameKey(draw(ROW_COUNT)));
  const history = fillHistory(keys);
  history.sweep(keys.length, { micros: 0, rows: 1 });
  const { frame, times } = history.take(allRows(history.rowCount));
  const read = (row: number): string[] => frame.vectors.map((vector) => (vector.nulls[row] ? '' : textAt(vector, row)));
  const last = [...new Map(keys.map((key, row) => [key, row])).values()].sort((a, b) => a - b);
  expect(Array.from(times, (time, row) => [time, ...read(row)]).join('\n')).toBe(
    last.map((row) => [row, keys[row], row % 11 === 0 ? '' : `value ${row}`]).join('\n'),
  );
});

test.each([
  { micros: 9000, rows: 0 },
  { micros: 0, rows: 3 },
  { micros: 2000, rows: 2 },
])('a key reaches the same rows by its chain as when all rows are read, keeping %o', (retention) => {
  const keys = Array.from({ length: ROW_COUNT }, () => nameKey(draw(2000)));
  const history = fillHistory(keys);
  const reachFirstKeys = (keyCount: number): number[][] => {
    const wanted = vectorOf('bytes', Array.from(allRows(keyCount), nameKey));
    const numbers = history.numberKeys([wanted], allRows(keyCount));
    const times = Float64Array.from(allRows(keyCount), (key) => ROW_COUNT + key);
    const { rows, partitionOfEarlier } = findReach(history, numbers, times, retention, new Arena());
    return Array.from({ length: 20 }, (_, key) => [...rows].filter((_, index) => partitionOfEarlier[index] === key));
  };
  const expected = Array.from({ length: 20 }, (_, key) =>
    [...keys.keys()]
      .filter((row) => keys[row] === nameKey(key))
      .reverse()
      .filter((row, depth) => depth < retention.rows || row >= ROW_COUNT + key - retention.micros),
  );
  expect([reachFirstKeys(20), reachFirstKeys(2000)]).toEqual([expected, expected]);
});

test.each([2 ** 30, 20_000])('sifting a queue far out of order reads no row often, in %i bytes', (budget) => {
  const records = new RowRecords({ id: 'join' }, []);
  const queue = new TimeQueue(['float64'], records, new MemoryBlocks().createSpill(budget), budget);
  const times = Float64Array.from({ length: 5 * ROW_COUNT }, () => draw(ROW_COUNT));
  for (let from = 0; from < times.length; from += 1000) {
    const ids = Float64Array.from(allRows(1000), (row) => from + row);
    queue.add({ frame: { rowCount: 1000, vectors: [viewDoubles(ids)] }, times: times.slice(from, from + 1000) });
  }
  const taken: number[] = [];
  let readCount = 0;
  for (let micros = 500; micros <= ROW_COUNT; micros += 500) {
    queue.findSliceEnd(micros);
    queue.sift(micros, ({ frame, times }) => {
      readCount += frame.rowCount;
      return rowsWhere(
        allRows(frame.rowCount),
        (row) => times[row] >= micros || frame.vectors[0].doubles[row] % 3 === 0,
      );
    });
    const { rowCount, vectors } = queue.takeBefore(micros).frame;
    taken.push(...vectors[0].doubles.subarray(0, rowCount));
  }
  const expected = [...times.keys()].filter((id) => id % 3 === 0).sort((a, b) => times[a] - times[b]);
  expect(taken.join()).toBe(expected.join());
  expect([queue.rowCount, queue.sizeBytes, queue.memoryBytes]).toEqual([0, 0, 0]);
  expect(readCount / times.length).toBeLessThan(5);
});
