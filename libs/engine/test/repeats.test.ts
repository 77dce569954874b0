import { allRows, vectorOf } from '@tidemark/formats';
import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { alikeKeys } from '../../formats/test/alike-keys.ts';
import { repeatsIn } from '../src/state/repeats.ts';

test('rows share a code exactly when they share a key', () => {
  fc.assert(
    fc.property(alikeKeys, ({ keys, rows, expected }) => {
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
