import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { allRows, KeyTable, textAt, vectorOf } from '../src/index.ts';

/** Each text's number, in order of arrival. */
function numbered(texts) {
  const numbers = new Map();
  return texts.map((text) => numbers.get(text) ?? numbers.set(text, numbers.size).size - 1);
}

const ALIKE = {
  bytes: [
    '',
    '\0',
    'a',
    'a\0',
    '12345678',
    '123456789',
    '12345678\0',
    '12345678123',
    '123456781234',
    '1234567812345678a',
    '1234567812345678b',
  ],
  int64: [0, 1, -1, 2 ** 32, 2n ** 63n - 1n],
  int128: [0, 1, 2n ** 64n, 2n ** 64n + 1n, -(2n ** 100n)],
  float64: [0, -0, 1, Number.NaN, -Number.NaN, Number.POSITIVE_INFINITY],
};

test('rows share a number exactly when they share a key', () => {
  const column = fc.constantFrom(...Object.keys(ALIKE)).chain((storage) => {
    const values = fc.array(fc.constantFrom(null, ...ALIKE[storage]), { minLength: 900, maxLength: 900 });
    return fc.record({ storage: fc.constant(storage), values });
  });
  fc.assert(
    fc.property(fc.array(column, { minLength: 1, maxLength: 3 }), fc.nat(99), fc.nat(2), (columns, first, skipped) => {
      const rows = allRows(900).filter((row) => row >= first && row % (skipped + 1) === 0);
      const keys = columns.map(({ storage, values }) => vectorOf(storage, values));
      const expected = numbered([...rows].map((row) => columns.map(({ values }) => `${values[row]}`).join('|')));
      const table = new KeyTable(columns.map(({ storage }) => storage));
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
