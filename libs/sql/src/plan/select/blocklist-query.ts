// The list of blocked keys is an ordinary query, over the decisions that the blocklist makes in place of events.

import type { Column } from '@tidemark/formats';
import { BOOLEAN, LONG, STRING, TIMESTAMP } from '@tidemark/formats';
import type { BlocklistConfig } from '@tidemark/pipeline';
import { quoteName } from '../../duck/quote.ts';

/** After the key's columns. `__order` rises from each decision on a key to the next. */
const DECISION_COLUMNS: readonly Column[] = [
  { name: '__is_blocked', type: BOOLEAN },
  { name: '__time', type: TIMESTAMP },
  { name: '__reason', type: STRING },
  { name: '__order', type: LONG },
];

/** The columns of the decisions, and the query over them, which reads the table `decisions`. */
export function describeBlocklistQuery(
  { key }: BlocklistConfig,
  columns: readonly Column[],
): { columns: Column[]; sql: string } {
  const keys = key.map(quoteName).join(', ');
  return {
    columns: [...key.flatMap((name) => columns.filter((one) => one.name === name)), ...DECISION_COLUMNS],
    sql: `SELECT ${keys}, arg_max(__time, __order) AS blocked_at, arg_max(__reason, __order) AS blocked_by
      FROM decisions GROUP BY ${keys} HAVING arg_max(__is_blocked, __order)`,
  };
}
