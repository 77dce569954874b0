// The list of blocked keys is an ordinary query, over the decisions that the blocklist makes in place of events.

import type { Column } from '@tidemark/formats';
import { BOOLEAN, LONG, STRING, TIMESTAMP } from '@tidemark/formats';
import type { BlocklistConfig, QueryConfig } from '@tidemark/pipeline';
import { quoteName } from '../../duck/quote.ts';
import { EVENTS_TABLE } from '../levels/chain.ts';
import type { Binder } from '../syntax/binder.ts';
import type { QueryPlan } from '../types.ts';
import { planQuery } from './plan-query.ts';

/** After the key's columns. `__order` rises from each decision on a key to the next. */
const DECISION_COLUMNS: readonly Column[] = [
  { name: '__is_blocked', type: BOOLEAN },
  { name: '__time', type: TIMESTAMP },
  { name: '__reason', type: STRING },
  { name: '__order', type: LONG },
];

export async function planBlocklistQuery(
  config: QueryConfig,
  { key }: BlocklistConfig,
  columns: readonly Column[],
  binder: Binder,
): Promise<QueryPlan> {
  const events = [...key.flatMap((name) => columns.filter((one) => one.name === name)), ...DECISION_COLUMNS];
  const keys = key.map(quoteName).join(', ');
  const sql = `SELECT ${keys}, arg_max(__time, __order) AS blocked_at, arg_max(__reason, __order) AS blocked_by
    FROM ${EVENTS_TABLE} GROUP BY ${keys} HAVING arg_max(__is_blocked, __order)`;
  await binder.connection.load(EVENTS_TABLE, events, []);
  return planQuery({ ...config, sql }, { events, tables: [] }, binder);
}
