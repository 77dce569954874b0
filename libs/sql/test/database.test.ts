import { LONG } from '@tidemark/formats';
import { expect, onTestFinished, test } from 'vitest';
import { Database } from '../src/index.ts';

test('a stream that fails part-way throws the reason, and does not just end', async () => {
  const database = await Database.open();
  onTestFinished(() => database.close());
  const sql = "SELECT CASE WHEN range = 2500000 THEN error('far in') ELSE range END FROM range(3000000)";
  let rowCount = 0;
  const readAll = async () => {
    for await (const frame of (await database.connect()).stream(sql, [{ name: 'n', type: LONG }]))
      rowCount += frame.rowCount;
  };
  await expect(readAll()).rejects.toThrow('far in');
  expect(rowCount).toBeGreaterThan(0);
});
