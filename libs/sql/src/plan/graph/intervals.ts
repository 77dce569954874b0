import { MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MS, MICROS_PER_SECOND } from '@tidemark/common';
import type { Expression } from '../syntax/ast.ts';
import { findColumnNames } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';

const MONTH_DAYS = [28, 31];
const UNIT_MICROS: Readonly<Record<string, number>> = {
  microsecond: 1,
  millisecond: MICROS_PER_MS,
  second: MICROS_PER_SECOND,
  minute: 60 * MICROS_PER_SECOND,
  hour: MICROS_PER_HOUR,
  day: MICROS_PER_DAY,
};

/** The shortest and the longest that a constant interval can be, which differ if it has months. */
export async function readInterval(
  expression: Expression,
  binder: Binder,
): Promise<{ minMicros: number; maxMicros: number } | undefined> {
  const interval = findColumnNames(expression).size > 0 ? null : await binder.constantOf(expression, 'INTERVAL');
  if (!(interval instanceof Object && 'months' in interval && 'days' in interval && 'micros' in interval))
    return undefined;
  const lengths = MONTH_DAYS.map(
    (days) => (Number(interval.months) * days + Number(interval.days)) * MICROS_PER_DAY + Number(interval.micros),
  );
  return { minMicros: Math.min(...lengths), maxMicros: Math.max(...lengths) };
}

/** The length of a unit that is written as text, as in `date_trunc('hour', t)`. */
export function readUnit(written: Expression | undefined): number | undefined {
  const unit = String(written?.value?.value).toLowerCase().replace(/s$/, '');
  return Object.hasOwn(UNIT_MICROS, unit) ? UNIT_MICROS[unit] : undefined;
}
