// The rows that OVER has given by a watermark. Its functions are computed over all of them at once, with nothing carried.

import type { OverPlan } from '@tidemark/sql';
import { AGES, OVER_TABLE, quoteName } from '@tidemark/sql';
import { isBefore, listPlaces, listRow, ROW } from './rows.ts';

export function writeOver(over: OverPlan, input: string, watermarkMicros: number | null): string {
  const { inputs, keys, operands, results, running, table, columns, reference } = over;
  // DuckDB can crash on a dense_rank with no order.
  const key = keys[0].length > 0 ? `dense_rank() OVER (ORDER BY ${keys[0].map((at) => `c${at}`).join(', ')})` : '1';
  const given = [key, '__number', AGES.new, ...operands.map((at) => `c${at}`), ...running.map(() => 'NULL')].map(
    (value, index) => `CAST(${value} AS ${table[index].type.sql}) AS ${quoteName(table[index].name)}`,
  );
  const computed = listPlaces(results, 'r');
  return `WITH __released AS MATERIALIZED (
      SELECT *, row_number() OVER (ORDER BY ${ROW.time}, ${ROW.position}) AS __number FROM ${input}
      WHERE ${isBefore(ROW.time, watermarkMicros)}),
    ${OVER_TABLE} AS (SELECT ${given.join(', ')} FROM __released)
    SELECT ${listRow(columns, [...listPlaces(inputs[0].columns), ...computed], { time: ROW.time })}
    FROM __released JOIN (${reference.sql}) AS __results(__number, ${computed.join(', ')}) USING (__number)`;
}
