import { allRows, vectorOf } from '@tidemark/formats';
import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { repeatsIn } from '../src/state/repeats.ts';

/** Each text's number, in order of arrival. */
function numbered(texts) {
  const numbers = new Map();
  return texts.map((text) => numbers.get(text) ?? numbers.set(text, numbers.size).size - 1);
}

const ALIKE = {
  bytes: ['', '\0', 'a', 'a\0', '12345678', '123456789', '12345678\0', '1234567812345678a', '1234567812345678b'],
  int64: [0, 1, -1, 2 ** 32, 2n ** 63n - 1n],
  int128: [0, 1, 2n ** 64n, 2n ** 64n + 1n, -(2n ** 100n)],
  float64: [0, -0, 1, Number.NaN, -Number.NaN, Number.POSITIVE_INFINITY],
};

test('rows share a code exactly when they share a key', () => {
  const column = fc.constantFrom(...Object.keys(ALIKE)).chain((storage) => {
    const values = fc.array(fc.constantFrom(null, ...ALIKE[storage]), { minLength: 900, maxLength: 900 });
    return fc.record({ storage: fc.constant(storage), values });
  });
  fc.assert(
    fc.property(fc.array(column, { minLength: 1, maxLength: 3 }), fc.nat(99), fc.nat(2), (columns, first, skipped) => {
      const rows = allRows(900).filter((row) => row >= first && row % (skipped + 1) === 0);
      const keys = columns.map(({ storage, values }) => vectorOf(storage, values));
      const expected = numbered([...rows].map((row) => columns.map(({ values }) => `${values[row]}`).join('|')));
      const { codes, firstRows } = repeatsIn(keys, rows);
      expect([...codes]).toEqual(expected);
      expect([...firstRows]).toEqual([...new Set(expected)].map((code) => rows[expected.indexOf(code)]));
    }),
    seeded(100),
  );
});

test('keys that hardly repeat are not searched to the end', () => {
  expect(repeatsIn([vectorOf('int64', allRows(10_000))], allRows(10_000))).toBeUndefined();
});
