// The rows that a join of two streams has given by a watermark.

import type { JoinPlan } from '@tidemark/sql';
import { keepsUnmatchedLeft, keepsUnmatchedRight, quoteName } from '@tidemark/sql';
import { isBefore, listPlaces, listRow, ROW } from './rows.ts';

const [LEFT_TIME, RIGHT_TIME] = [`l.${ROW.time}`, `r.${ROW.time}`];

function listEqualKeys({ keys: [left, right] }: JoinPlan): string[] {
  return left.map((column, index) => `l.c${column} = r.c${right[index]}`);
}

/** Each pair of `l` and `r` that is worth testing, before the join's further conditions. */
function writeCandidates(join: JoinPlan, watermarkMicros: number | null): string {
  const { type, keys, minGapMicros, maxGapMicros } = join;
  const on = listEqualKeys(join);
  if (type === 'asof-join') {
    const version = [...keys[1].map((column) => `c${column}`), ROW.time].join(', ');
    const latest = `FROM __right QUALIFY row_number() OVER (PARTITION BY ${version} ORDER BY ${ROW.position} DESC) = 1`;
    return `__left l ASOF JOIN (${latest}) r ON ${[...on, `${LEFT_TIME} + ${maxGapMicros} >= ${RIGHT_TIME}`].join(' AND ')}`;
  }
  if (Number.isFinite(minGapMicros)) on.push(`${RIGHT_TIME} >= ${LEFT_TIME} + ${minGapMicros}`);
  if (Number.isFinite(maxGapMicros)) on.push(`${RIGHT_TIME} <= ${LEFT_TIME} + ${maxGapMicros}`);
  if (type === 'interval-join') on.push(isBefore(LEFT_TIME, watermarkMicros), isBefore(RIGHT_TIME, watermarkMicros));
  return `__left l JOIN __right r ON ${on.join(' AND ') || 'true'}`;
}

/** The numbers of the two rows of each match. A pair on which a condition raises an error is not one. */
function writeMatches(join: JoinPlan, watermarkMicros: number | null): string {
  const named = join.inputs.flatMap(({ columns }, port) =>
    columns.map(({ name }, index) => `${port === 0 ? 'l' : 'r'}.c${index} AS ${quoteName(name)}`),
  );
  return `SELECT __left_id, __right_id FROM (SELECT __left_id, __right_id, ${named.join(', ')} FROM ${writeCandidates(join, watermarkMicros)})
    WHERE ${join.conditions.map(({ sql }) => `TRY(${sql})`).join(' AND ') || 'true'}`;
}

export function writeJoin(join: JoinPlan, [left, right]: readonly string[], watermarkMicros: number | null): string {
  const { type, kind, inputs, outputs, columns, minGapMicros, maxGapMicros } = join;
  const isPast = (time: string, reachMicros: number): string =>
    isBefore(time, watermarkMicros === null ? null : watermarkMicros - Math.max(0, reachMicros));
  const isLeftSettled = isPast(LEFT_TIME, maxGapMicros);

  const pairs: string[] = [];
  if (kind === 'semi') pairs.push('SELECT __left_id, min(__right_id) AS __right_id FROM __matches GROUP BY __left_id');
  else if (kind !== 'anti') pairs.push('FROM __matches');
  if (keepsUnmatchedLeft(kind))
    pairs.push(
      `SELECT __left_id, NULL::BIGINT AS __right_id FROM __left l ANTI JOIN __matches USING (__left_id) WHERE ${isLeftSettled}`,
    );
  if (keepsUnmatchedRight(kind))
    pairs.push(
      `SELECT NULL, __right_id FROM __right r ANTI JOIN __matches USING (__right_id) WHERE ${isPast(RIGHT_TIME, -minGapMicros)}`,
    );

  const paired = [...listPlaces(inputs[0].columns, 'l.c'), ...listPlaces(inputs[1].columns, 'r.c')];
  const values = outputs.map((index) => paired[index]);
  return `WITH __left AS (SELECT *, rowid AS __left_id FROM ${left}), __right AS (SELECT *, rowid AS __right_id FROM ${right}),
      __matches AS MATERIALIZED (${writeMatches(join, watermarkMicros)})
    SELECT ${listRow(columns, values, { time: `coalesce(${LEFT_TIME}, ${RIGHT_TIME})` })}
    FROM (${pairs.join(' UNION ALL ')}) LEFT JOIN __left l USING (__left_id) LEFT JOIN __right r USING (__right_id)
    WHERE ${type === 'asof-join' ? isLeftSettled : 'true'}`;
}
