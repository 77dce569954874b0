// Sorts the conditions of a join of two streams into keys, bounds in time, and the rest.

import type { Expression } from '../syntax/ast.ts';
import { compare, conjunctsOf, findColumnNames } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import type { Scope } from './time-facts.ts';
import { inferFacts, isExact, isSameWindow, readIntervalMicros } from './time-facts.ts';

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

/** A comparison as `a - b` within a range. It may be written with the two apart, or as their difference. */
async function readDifference(
  { type, left, right }: Expression,
  binder: Binder,
): Promise<{ a: Expression; b: Expression; range: number[] } | undefined> {
  const range = DIFFERENCES[type];
  if (!range || !left || !right) return undefined;
  for (const [difference, limit, sign] of [
    [left, right, 1],
    [right, left, -1],
  ] as const) {
    const [a, b] = difference.function_name === '-' ? (difference.children ?? []) : [];
    const micros = b && (await readIntervalMicros(limit, binder));
    if (micros !== undefined) return { a, b, range: range.map((bound) => micros + sign * bound).sort((x, y) => x - y) };
  }
  return { a: left, b: right, range: [...range] };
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
  if (isSameEdge && least === 0 && greatest === 0)
    return { minMicros: 0, maxMicros: 0, isWhole: false, isOrdered: true };
  // An infinite bound stays so, whatever infinite offset is added to it.
  const shift = (bound: number, micros: number): number => (Number.isFinite(bound) ? bound + micros : bound);
  return {
    minMicros: shift(least, l.minMicros - r.maxMicros),
    maxMicros: shift(greatest, l.maxMicros - r.minMicros),
    isWhole: [l, r].every((time) => isExact(time) && !time.nullWith),
    isOrdered: isExact(r) && !r.nullWith,
  };
}
