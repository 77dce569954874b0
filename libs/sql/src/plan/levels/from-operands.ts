// The operands of a FROM.

import type { TableReference } from '../syntax/ast.ts';
import { Refusal } from '../syntax/refusal.ts';

/** An operand of FROM, and the join that ties it to those before it. */
export interface Operand {
  reference: TableReference;
  join?: TableReference;
}

const LIST_FUNCTIONS = ['unnest', 'range', 'generate_series'];

export function isListFunction(reference: TableReference): boolean {
  return LIST_FUNCTIONS.includes(reference.function?.function_name ?? '');
}

const hasRightJoin = ({ left, join_type: type = '' }: TableReference): boolean =>
  /RIGHT|OUTER|FULL/.test(type) || (left !== undefined && hasRightJoin(left));

/** From left to right. A comma binds more loosely than JOIN, which matters only to RIGHT and FULL. */
export function operandsOf(from: TableReference, join?: TableReference): Operand[] {
  const { left, right } = from;
  if (!left || !right) return [{ reference: from, join }];
  if ((join && (join.ref_type !== 'CROSS' || hasRightJoin(from))) || from.alias)
    throw new Refusal('has a join in brackets.', 'Join one table after another.', from);
  return [...operandsOf(left, join), ...operandsOf(right, from)];
}

export function withOperand(from: TableReference, old: TableReference, replacement: TableReference): TableReference {
  const { left, right } = from;
  if (from === old) return replacement;
  return left && right
    ? { ...from, left: withOperand(left, old, replacement), right: withOperand(right, old, replacement) }
    : from;
}
