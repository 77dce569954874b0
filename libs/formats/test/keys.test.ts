import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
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

test('keys that share a code are told apart, even after the index is built again', () => {
  const byFirstByte = ([{ bytes, offsets }], rows, codes) => {
    for (const [index, row] of rows.entries()) codes.set([bytes[offsets[row]], 0, 1 << 31], index * 3);
  };
  const texts = Array.from({ length: 3000 }, (_, row) => String((row * row) % 211));
  const keys = [vectorOf('bytes', texts)];
  const table = new KeyTable(['bytes'], byFirstByte);
  const numbers = table.numbersOf(keys, allRows(texts.length));
  expect([...numbers].map((number) => textAt(table.vectors[0], number))).toEqual(texts);
  expect([...numbers]).toEqual(numbered(texts));
  expect(table.find(keys, allRows(texts.length))).toEqual(numbers);
  table.dropIndex();
  expect(table.find(keys, allRows(texts.length))).toEqual(numbers);
  expect([...table.find([vectorOf('bytes', ['1x'])], allRows(1))]).toEqual([-1]);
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
