import { expect, test } from 'vitest';
import { decodeBytes, plainColumn } from '../src/decode-bytes.ts';

test('a whole number written 12.000 is rejected, since it may be twelve thousand', async () => {
  const { rows, rejected } = await decodeBytes(
    Buffer.from('k\tn\na\t950\nb\t12.000\n'),
    { type: 'csv', header: true },
    [plainColumn('n', { name: 'long' })],
  );
  expect([rows.rowCount, rejected]).toEqual([1, [{ line: 3, reason: expect.stringContaining('decimal_mark') }]]);
});
