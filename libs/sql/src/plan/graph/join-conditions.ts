// Sorts the conditions of a join of two streams into keys, bounds in time, and the rest.

import { MICROS_PER_MS, MICROS_PER_SECOND } from '@tidemark/common';
import type { Expression } from '../syntax/ast.ts';
import { compare, conjunctsOf, findColumnNames } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { readInterval, readUnit } from './intervals.ts';
import type { Scope } from './time-facts.ts';
import { inferFacts, isExact, isSameWindow } from './time-facts.ts';

export interface JoinSides {
  /** The facts of each side's columns. */
  left: Scope;
  right: Scope;
}

/** What a condition says of the right row's time less the left row's. */
export interface Gap {
  minMicros: number;
  maxMicros: number;
  /** It says no more than that. */
  isWhole: boolean;
  /** The right side's value rises with its row's time. */
  isOrdered: boolean;
}

/** The least and the greatest value of `a - b` under each comparison of a with b. */
const DIFFERENCES: Readonly<Record<string, readonly [number, number]>> = {
  COMPARE_EQUAL: [0, 0],
  COMPARE_LESSTHAN: [Number.NEGATIVE_INFINITY, -1],
  COMPARE_LESSTHANOREQUALTO: [Number.NEGATIVE_INFINITY, 0],
  COMPARE_GREATERTHAN: [1, Number.POSITIVE_INFINITY],
  COMPARE_GREATERTHANOREQUALTO: [0, Number.POSITIVE_INFINITY],
};

const EPOCH_UNITS: Readonly<Record<string, number>> = {
  epoch: MICROS_PER_SECOND,
  epoch_ms: MICROS_PER_MS,
  epoch_us: 1,
};

export function findSide(expression: Expression, { left, right }: JoinSides): 'left' | 'right' | 'both' | 'neither' {
  const names = [...findColumnNames(expression)];
  const [isLeft, isRight] = [left, right].map((scope) => names.some((name) => scope.has(name)));
  if (isLeft) return isRight ? 'both' : 'left';
  return isRight ? 'right' : 'neither';
}

/** Its conjuncts, with each BETWEEN as two. */
export function splitCondition(condition: Expression | null): Expression[] {
  return conjunctsOf(condition).flatMap((part) => {
    const { input, lower, upper } = part;
    return part.type === 'COMPARE_BETWEEN' && input && lower && upper
      ? [compare('COMPARE_GREATERTHANOREQUALTO', input, lower), compare('COMPARE_LESSTHANOREQUALTO', input, upper)]
      : [part];
  });
}

/** The left and the right operand of an equality between the sides. */
export function findKeyPair({ type, left, right }: Expression, sides: JoinSides): Expression[] | undefined {
  if (type !== 'COMPARE_EQUAL' || !left || !right) return undefined;
  const order = `${findSide(left, sides)} ${findSide(right, sides)}`;
  if (order === 'left right') return [left, right];
  return order === 'right left' ? [right, left] : undefined;
}

/** A comparison as `a - b` within a range of microseconds. Unless `isWhole`, it may say more. */
interface Difference {
  a: Expression;
  b: Expression;
  range: readonly number[];
  isWhole: boolean;
}

/** `a - b` as a number of units that is off by less than one, or with no unit as an interval. */
function readMeasure({
  function_name: name = '',
  children = [],
}: Expression): { a: Expression; b: Expression; unitMicros?: number } | undefined {
  const [first, second, third] = children;
  const unitMicros = /^date_?(diff|sub)$/.test(name) ? readUnit(first) : undefined;
  if (unitMicros && third) return { a: third, b: second, unitMicros };
  if (Object.hasOwn(EPOCH_UNITS, name) && first?.function_name === '-' && first.children?.length === 2)
    return { a: first.children[0], b: first.children[1], unitMicros: EPOCH_UNITS[name] };
  if (name !== '-' || !second) return undefined;
  const epoch = first.function_name ?? '';
  const [[a] = [], [b] = []] = [first.children, second.children];
  return Object.hasOwn(EPOCH_UNITS, epoch) && second.function_name === epoch
    ? { a, b, unitMicros: EPOCH_UNITS[epoch] }
    : { a: first, b: second };
}

/** For `measured - limit` within a range. */
async function readLimit(
  measured: Expression,
  limit: Expression,
  [least, greatest]: readonly number[],
  binder: Binder,
): Promise<Difference | undefined> {
  const isAbsolute = measured.function_name === 'abs';
  const measure = readMeasure(isAbsolute ? (measured.children?.[0] ?? measured) : measured);
  if (!measure || findColumnNames(limit).size > 0) return undefined;
  const { a, b, unitMicros } = measure;
  const count = unitMicros && (await binder.constantOf(limit, 'DOUBLE'));
  const length = unitMicros
    ? typeof count === 'number' && {
        minMicros: Math.floor((count - 1) * unitMicros),
        maxMicros: Math.ceil((count + 1) * unitMicros),
      }
    : await readInterval(limit, binder);
  if (!length) return undefined;
  const range = [least + length.minMicros, greatest + length.maxMicros];
  return {
    a,
    b,
    range: isAbsolute ? [-range[1], range[1]] : range,
    isWhole: !isAbsolute && length.minMicros === length.maxMicros,
  };
}

async function readDifference({ type, left, right }: Expression, binder: Binder): Promise<Difference | undefined> {
  const range = DIFFERENCES[type];
  if (!range || !left || !right) return undefined;
  const limited =
    (await readLimit(left, right, range, binder)) ?? (await readLimit(right, left, [-range[1], -range[0]], binder));
  return limited ?? { a: left, b: right, range, isWhole: true };
}

export async function findGap(condition: Expression, sides: JoinSides, binder: Binder): Promise<Gap | undefined> {
  const difference = await readDifference(condition, binder);
  if (!difference) return undefined;
  const { a, b, range } = difference;
  const order = `${findSide(a, sides)} ${findSide(b, sides)}`;
  if (order !== 'left right' && order !== 'right left') return undefined;
  const [left, right, least, greatest] =
    order === 'right left' ? [b, a, range[0], range[1]] : [a, b, -range[1], -range[0]];
  const { time: l } = await inferFacts(left, sides.left, binder);
  const { time: r } = await inferFacts(right, sides.right, binder);
  if (!l || !r) return undefined;
  const isSameEdge = l.edge && l.edge.name === r.edge?.name && isSameWindow(l.edge.of, r.edge.of);
  if (isSameEdge && difference.isWhole && least === 0 && greatest === 0)
    return { minMicros: 0, maxMicros: 0, isWhole: false, isOrdered: true };
  // An infinite bound stays so, whatever infinite offset is added to it.
  const shift = (bound: number, micros: number): number => (Number.isFinite(bound) ? bound + micros : bound);
  return {
    minMicros: shift(least, l.minMicros - r.maxMicros),
    maxMicros: shift(greatest, l.maxMicros - r.minMicros),
    isWhole: difference.isWhole && [l, r].every((time) => isExact(time) && !time.nullWith),
    isOrdered: isExact(r) && !r.nullWith,
  };
}
