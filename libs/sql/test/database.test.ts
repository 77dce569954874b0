import { allRows, LONG, STRING, vectorOf } from '@tidemark/formats';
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

test('text that DuckDB refuses costs no other row its value', async () => {
  const database = await Database.open();
  onTestFinished(() => database.close());
  const connection = await database.connect();
  const texts = vectorOf('bytes', ['a long text that is good', 'a long text that is not']);
  texts.bytes[texts.offsets[1]] = 0xff;
  const pieces = [{ frame: { rowCount: 2, vectors: [texts] }, rows: allRows(2) }];
  const rows = await connection.scan([{ name: 't', type: STRING }], pieces, (from) => connection.rows(`FROM ${from}`));
  expect(rows).toEqual([['a long text that is good'], [null]]);
});
