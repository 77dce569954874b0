// Any window function, computed by DuckDB over a table of the slice and the earlier rows that it can reach.

import { formatInstant, RunError } from '@tidemark/common';
import type { Frame, Vector } from '@tidemark/formats';
import { LONG, nullVector, repeatedInteger, takeVector, VectorBuilder } from '@tidemark/formats';
import type { DuckConnection, OverPlan } from '@tidemark/sql';
import { AGES, duckMessage, isValueError, OVER_TABLE } from '@tidemark/sql';
import type { KeyedRows } from '../../state/rows/keyed-rows.ts';
import { pickColumns } from '../../state/rows/row-keys.ts';
import { sortValues } from '../../state/rows/sort-rows.ts';
import type { TimedRows } from '../../state/rows/timed-rows.ts';
import { microsIn } from '../../time/event-times.ts';
import type { ComputedSlice, Reach } from './reach.ts';

const NUMBER = { name: 'number', type: LONG };

function listIntegers(count: number, valueAt: (row: number) => number): Vector {
  const vector = new VectorBuilder('int64', count);
  for (let row = 0; row < count; row++) vector.words[row * 2] = valueAt(row);
  return vector;
}

/** An index orders the rows of a partition as they came. The slice's rows begin at the number of earlier rows. */
function listEarlier(plan: OverPlan, history: KeyedRows, { rows, partitionOfEarlier, partitionCount }: Reach): Frame {
  const rowCount = rows.length;
  const counts = new Int32Array(partitionCount);
  const vectors = [
    listIntegers(rowCount, (row) => partitionOfEarlier[row]),
    listIntegers(rowCount, (row) => rowCount - 1 - row),
    listIntegers(rowCount, (row) => (counts[partitionOfEarlier[row]]++ === 0 ? AGES.last : AGES.earlier)),
    ...[...plan.operands, ...plan.running].map((_, index) => history.takeColumn(plan.keys[0].length + index, rows)),
  ];
  return { rowCount, vectors };
}

function listNew(plan: OverPlan, frame: Frame, { rows, partitionOfNew }: Reach): Frame {
  const { rowCount } = frame;
  const vectors = [
    listIntegers(rowCount, (row) => partitionOfNew[row]),
    listIntegers(rowCount, (row) => rows.length + row),
    repeatedInteger(AGES.new, rowCount),
    ...pickColumns(frame, plan.operands),
    ...plan.running.map((index) => nullVector(plan.results[index].type.storage, rowCount)),
  ];
  return { rowCount, vectors };
}

export async function computeInDuck(
  plan: OverPlan,
  connection: DuckConnection,
  { frame, times }: TimedRows,
  history: KeyedRows,
  reach: Reach,
): Promise<ComputedSlice> {
  const { rowCount } = frame;
  await connection.load(OVER_TABLE, plan.table, [listEarlier(plan, history, reach), listNew(plan, frame, reach)]);
  const {
    vectors: [indexes, ...computed],
  } = await connection
    .read(plan.sql, [NUMBER, ...plan.results, ...(plan.givesPosition ? [NUMBER] : [])])
    .catch((error) => {
      if (!isValueError(error)) throw error;
      throw new RunError(
        `query "${plan.query}" failed in a window function, in rows from ${formatInstant(times[0])} on: ${duckMessage(error)}`,
        `Correct the query, and run it with \`--reset ${plan.query}\`. No event is lost.`,
      );
    });
  const places = new Int32Array(rowCount);
  for (let row = 0; row < rowCount; row++) places[indexes.words[row * 2] - reach.rows.length] = row;
  const results = computed.map((vector) => takeVector(vector, places));
  const positions = plan.givesPosition ? results.pop() : undefined;
  return { results, order: positions && sortValues(microsIn(positions, rowCount)).rows };
}
