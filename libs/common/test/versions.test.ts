import { expect, test } from 'vitest';
import { checkVersion, LaterVersionError } from '../src/index.ts';

test('every version up to the current one is accepted', () => {
  expect([1, 2, 3].map((found) => checkVersion('the log', found, 3))).toEqual([1, 2, 3]);
});

test('a later version is refused, with what to do', () => {
  const read = () => checkVersion('the log', 4, 3);
  expect(read).toThrow(LaterVersionError);
  expect(read).toThrow(/^the log has format version 4, and this release reads up to version 3\.\nUse a newer release/);
});

test.each([0, -1, 1.5, Number.NaN, '1', undefined, null])('%s is damage, and not a later version', (found) => {
  expect(() => checkVersion('the log', found, 3)).toThrow('the log is damaged: it has no valid format version.');
});
