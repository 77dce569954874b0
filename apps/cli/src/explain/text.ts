import { counted, formatDuration, MICROS_PER_MS, printable } from '@tidemark/common';
import type { RowExpression } from '@tidemark/sql';

/** A label, and a line for each text. Nothing if there are none. */
export function step(label: string, ...texts: string[]): string[] {
  return texts.map((text, index) => `  ${(index === 0 ? label : '').padEnd(11)}${printable(text.replace(/ +/g, ' '))}`);
}

export function expressionText({ sql, evaluation }: RowExpression): string {
  return evaluation.by === 'column' ? sql : `${sql} [${evaluation.by === 'kernel' ? 'compiled' : 'DuckDB'}]`;
}

/** A strict bound is a microsecond short of what was written, which is left out. */
export function formatSpan(micros: number): string {
  return formatDuration(Math.round(micros / MICROS_PER_MS));
}

/** As in "the last row" and "the last 2 rows". */
export function formatRows(count: number): string {
  return count === 1 ? 'row' : counted(count, 'row');
}
