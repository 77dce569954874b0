// Joins and OVER.

import { counted, MICROS_PER_MS } from '@tidemark/common';
import { measureLag } from '@tidemark/engine';
import { isWindowJoin } from '@tidemark/inspection';
import type { JoinPlan, OperatorPlan, OverPlan } from '@tidemark/sql';
import { expressionText, formatRows, formatSpan, step } from './text.ts';

/** How DuckDB prints `INTERVAL 10 MINUTE`. */
const PRINTED_INTERVAL = /to_(\w+)\(CAST\(trunc\(CAST\((\d+) AS DOUBLE\)\) AS \w+\)\)/g;

/** The expression behind a column, whose name may be the planner's. */
function columnText(input: OperatorPlan, column: number): string {
  const origin = input.type === 'select' ? input.select.origins[column] : undefined;
  const value = input.type === 'select' && origin?.from === 'value' ? input.select.values[origin.index] : undefined;
  return value && value.evaluation.by !== 'column' ? value.sql : input.columns[column].name;
}

/** `outwards` is the direction in which a strict bound was written: it is stored a microsecond short of that. */
function boundText(micros: number, outwards: 1 | -1): string {
  const isStrict = (micros + outwards) % MICROS_PER_MS === 0;
  const written = isStrict ? micros + outwards : micros;
  const span = written % MICROS_PER_MS === 0 ? formatSpan(Math.abs(written)) : `${Math.abs(written) / 1e6}s`;
  const offset = written === 0 ? '' : ` ${written < 0 ? '-' : '+'} ${span}`;
  return `right time ${outwards > 0 ? '<' : '>'}${isStrict ? '' : '='} left time${offset}`;
}

function boundsText(join: JoinPlan): string {
  if (isWindowJoin(join)) return 'both rows are of one window, or one instant';
  const bounds = [
    ...(Number.isFinite(join.minGapMicros) ? [boundText(join.minGapMicros, -1)] : []),
    ...(Number.isFinite(join.maxGapMicros) ? [boundText(join.maxGapMicros, 1)] : []),
  ].join(' and ');
  return join.type === 'asof-join' ? `the latest right row with ${bounds}` : bounds || 'none in time';
}

function lagText(lagMicros: number): string {
  if (!Number.isFinite(lagMicros)) return 'it passes on no watermark, since a row of any age may still find a match';
  return lagMicros === 0 ? 'none' : `its output's watermark trails its inputs' by ${formatSpan(lagMicros)}`;
}

export function joinLines(join: JoinPlan): string[] {
  const { inputs, keys, conditions } = join;
  const pairs = keys[0].map((left, at) => `${columnText(inputs[0], left)} = ${columnText(inputs[1], keys[1][at])}`);
  return [
    ...step('keys', pairs.join(' and ') || 'none'),
    ...step('bounds', boundsText(join)),
    ...step('condition', ...conditions.map(expressionText)),
    ...step('lag', lagText(measureLag(join))),
  ];
}

/** What it keeps of a key's rows once they are behind the watermark. */
function retentionText({ retention: { micros, rows }, running }: OverPlan): string {
  if (!Number.isFinite(micros)) return 'all rows';
  const parts = [
    ...(micros > 0 ? [`the rows within ${formatSpan(micros)} of the watermark`] : []),
    ...(rows > 0 ? [`the last ${formatRows(rows)} of each key${micros > 0 ? ' before those' : ''}`] : []),
  ];
  if (parts.length === 0) return 'only the rows that are ahead of the watermark';
  return parts.join(', and ') + (running.length > 0 ? `, with ${counted(running.length, 'running value')}` : '');
}

export function overLines(over: OverPlan): string[] {
  return [
    ...step('keys', over.keys[0].map((column) => columnText(over.inputs[0], column)).join(', ') || 'none'),
    ...step('functions', ...over.functions.map((sql) => sql.replace(PRINTED_INTERVAL, 'INTERVAL $2 $1'))),
    ...step('keeps', retentionText(over)),
  ];
}
