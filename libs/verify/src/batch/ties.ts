// Where SQL leaves the answer to the order of rows, the engine goes by arrival. The archive shows that order only among
// the events of one stream in one partition.

import { breaksTiesByArrival } from '@tidemark/engine';
import type { DuckConnection, OperatorPlan } from '@tidemark/sql';
import { needsArrivalOrder, quoteName } from '@tidemark/sql';
import type { Rows } from './rows.ts';
import { listNamed, ROW } from './rows.ts';

/** What makes the rows of an operator's last input equals, and whether their arrival decides among them. */
function findTieTerms(
  operator: OperatorPlan,
  { hasMadeRows }: Rows,
): { terms: string[]; byArrival: boolean } | undefined {
  const nameKeys = (keys: number[][]): string[] =>
    keys[keys.length - 1].map((at) => quoteName(operator.inputs[keys.length - 1].columns[at].name));
  if (operator.type === 'asof-join') return { terms: [...nameKeys(operator.keys), ROW.time], byArrival: true };
  if (operator.type === 'over' && operator.reference.ties !== 'irrelevant') {
    const { order, ties } = operator.reference;
    return { terms: [...nameKeys(operator.keys), ...order, ROW.time], byArrival: ties === 'arrival' };
  }
  if (operator.type !== 'aggregate' || !hasMadeRows) return undefined;
  if (needsArrivalOrder(operator.select)) return { terms: ['()'], byArrival: false };
  return breaksTiesByArrival(operator.select) ? { terms: [ROW.time], byArrival: false } : undefined;
}

/** Whether the operator's rows depend on an order that the archive does not show. `rows` are of its last input. */
export async function hasOpenTies(
  connection: DuckConnection,
  operator: OperatorPlan,
  rows: Rows,
  partitionCount: number,
): Promise<boolean> {
  const ties = findTieTerms(operator, rows);
  if (!ties) return false;
  const named = listNamed(operator.inputs[operator.inputs.length - 1].columns);
  const isOrderKnown = `count(DISTINCT ${ROW.position}) = count(*) AND count(DISTINCT (${ROW.stream}, ${ROW.position} % ${partitionCount})) = 1`;
  const found = await connection.rows(
    `SELECT 1 FROM (SELECT ${[...named, ...Object.values(ROW)].join(', ')} FROM ${rows.table}) GROUP BY ${ties.terms.join(', ')}
    HAVING count(*) > 1 AND NOT (${ties.byArrival ? isOrderKnown : 'false'}) LIMIT 1`,
  );
  return found.length > 0;
}
