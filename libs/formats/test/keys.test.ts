import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { allRows, KeyTable, textAt, vectorOf } from '../src/index.ts';
import { alikeKeys, numbered } from './alike-keys.ts';

test('rows share a number exactly when they share a key', () => {
  fc.assert(
    fc.property(alikeKeys, ({ storages, keys, rows, expected }) => {
      const table = new KeyTable(storages);
      expect([...table.numbersOf(keys, rows)]).toEqual(expected);
      table.dropIndex();
      expect([...table.find(keys, rows)]).toEqual(expected);
    }),
    seeded(100),
  );
});

test('long keys that share a hash are told apart, even after the index is built again', () => {
  const texts = Array.from({ length: 3000 }, (_, row) => `a long key: ${(row * row) % 211}`);
  const keys = [vectorOf('bytes', texts)];
  const table = new KeyTable(['bytes'], 1);
  const numbers = table.numbersOf(keys, allRows(texts.length));
  expect([...numbers].map((number) => textAt(table.vectors[0], number))).toEqual(texts);
  expect([...numbers]).toEqual(numbered(texts));
  expect(table.find(keys, allRows(texts.length))).toEqual(numbers);
  table.dropIndex();
  expect(table.find(keys, allRows(texts.length))).toEqual(numbers);
  expect([...table.find([vectorOf('bytes', ['a long key: 1x'])], allRows(1))]).toEqual([-1]);
});

test('a table too large for the cache numbers its keys in order of arrival', () => {
  const texts = Array.from({ length: 60_000 }, (_, row) =>
    row % 97 ? 'k'.repeat(row % 3) + ((row * 7) % 25_000) : null,
  );
  const keys = [
    vectorOf('bytes', texts),
    vectorOf(
      'int64',
      allRows(texts.length).map((row) => row % 2),
    ),
  ];
  const numbers = new KeyTable(['bytes', 'int64']).numbersOf(keys, allRows(texts.length));
  expect([...numbers]).toEqual(numbered(texts.map((text, row) => `${text} ${row % 2}`)));
});

test('large tables keep their keys in a process that can reserve no more memories', () => {
  // Makes the memory that small tables share, and has the process find its addresses ample.
  new KeyTable(['int64']).numbersOf([vectorOf('int64', allRows(40_000))], allRows(40_000));
  const refusal = vi.spyOn(WebAssembly, 'Memory').mockImplementation(function refuse() {
    throw new RangeError('could not allocate memory');
  });
  onTestFinished(() => refusal.mockRestore());
  const rows = allRows(40_000);
  const keys = Array.from({ length: 8 }, (_, index) => [
    vectorOf(
      'int64',
      rows.map((row) => row * (index + 1)),
    ),
  ]);
  const tables = keys.map(() => new KeyTable(['int64']));
  for (const count of [20_000, 40_000])
    for (const [index, table] of tables.entries()) table.numbersOf(keys[index], rows.subarray(0, count));
  for (const [index, table] of tables.entries()) expect(table.find(keys[index], rows).join()).toBe(rows.join());
  expect(refusal).toHaveBeenCalled();
});

test('tables that take turns, grow and are dropped keep their own keys, from rows in any order', () => {
  const lengths = [0, 3, 11, 12, 40, 252, 253, 254];
  const texts = Array.from({ length: 40_000 }, (_, row) => String(row).padEnd(lengths[row % lengths.length], '.'));
  texts.fill('x'.repeat(1 << 20), 100, 102);
  const keys = [vectorOf('bytes', texts)];
  const orders = [(at) => at, (at) => (at * 7919) % 30_000, (at) => (at % 500) * 80, (at) => at >> 1];
  const tables = orders.map((order) => ({
    table: new KeyTable(['bytes']),
    rows: allRows(texts.length).map(order),
    numbers: new Int32Array(texts.length),
  }));
  for (let from = 0, size = 1; from < texts.length; from += size, size *= 2) {
    for (const { table, rows, numbers } of tables)
      numbers.set(table.numbersOf(keys, rows.subarray(from, from + size)), from);
    if (size === 64 || size === 8192) tables[0].table.dropIndex();
  }
  for (const { table, rows, numbers } of tables) {
    expect(numbers.join()).toBe(numbered([...rows].map((row) => texts[row])).join());
    expect(table.find(keys, rows).join()).toBe(numbers.join());
    expect(rows.every((row, at) => textAt(table.vectors[0], numbers[at]) === texts[row])).toBe(true);
  }
});
