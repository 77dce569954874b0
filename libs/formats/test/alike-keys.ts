import fc from 'fast-check';
import { allRows, vectorOf } from '../src/index.ts';

/** Each text's number, in order of arrival. */
export function numbered(texts) {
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
  int64: [0, 1, -1, 2 ** 32, 2n ** 63n - 1n, -(2n ** 63n), 127, 128],
  int128: [0, 1, -1, 2n ** 64n - 1n, 2n ** 64n, 2n ** 64n + 1n, -(2n ** 100n)],
  float64: [0, -0, 1, Number.NaN, -Number.NaN, Number.POSITIVE_INFINITY],
};

const column = fc.constantFrom(...Object.keys(ALIKE)).chain((storage) => {
  const values = fc.array(fc.constantFrom(null, ...ALIKE[storage]), { minLength: 900, maxLength: 900 });
  return fc.record({ storage: fc.constant(storage), values });
});

/** Key columns whose values are easy to confuse, a selection of their rows, and the number that each row should get. */
export const alikeKeys = fc
  .tuple(fc.array(column, { minLength: 1, maxLength: 3 }), fc.nat(99), fc.nat(2))
  .map(([columns, first, skipped]) => {
    const rows = allRows(900).filter((row) => row >= first && row % (skipped + 1) === 0);
    return {
      storages: columns.map(({ storage }) => storage),
      keys: columns.map(({ storage, values }) => vectorOf(storage, values)),
      rows,
      expected: numbered([...rows].map((row) => columns.map(({ values }) => `${values[row]}`).join('|'))),
    };
  });
