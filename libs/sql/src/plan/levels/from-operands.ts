// Finds the stream among the operands of a FROM.

import type { TableReference } from '../syntax/ast.ts';
import { sameName } from '../syntax/names.ts';
import { Refusal } from '../syntax/refusal.ts';

/** An operand of FROM, and the join that ties it to those before it. */
export interface Operand {
  reference: TableReference;
  join?: TableReference;
}

export type IsStream = (reference: TableReference) => boolean;

const LIST_FUNCTIONS = ['unnest', 'range', 'generate_series'];
const JOIN_EXAMPLE = 'Write it like `FROM events LEFT JOIN users USING (user_id)`, with `users` under `tables`.';

export function isListFunction(reference: TableReference): boolean {
  return LIST_FUNCTIONS.includes(reference.function?.function_name ?? '');
}

/** From left to right. A comma binds more loosely than JOIN, which makes no difference to what can be streamed. */
export function operandsOf(from: TableReference, join?: TableReference): Operand[] {
  const { left, right } = from;
  if (!left || !right) return [{ reference: from, join }];
  if ((join && join.ref_type !== 'CROSS') || from.alias)
    throw new Refusal('has a join in brackets.', 'Join one table after another.', from);
  return [...operandsOf(left, join), ...operandsOf(right, from)];
}

export function streamIn(from: TableReference, isStream: IsStream): TableReference {
  const operands = operandsOf(from).map(({ reference }) => reference);
  const [stream = operands[0], other] = operands.filter(isStream);
  if (!other) return stream;
  const what =
    other.table_name && !sameName(other.table_name, 'events')
      ? `joins ${other.table_name}, which is not a lookup table.`
      : 'joins the stream with something other than a lookup table.';
  throw new Refusal(
    what,
    other.subquery ? 'Join the table itself, and put its conditions in ON.' : JOIN_EXAMPLE,
    other,
  );
}

export function withOperand(from: TableReference, old: TableReference, replacement: TableReference): TableReference {
  const { left, right } = from;
  if (from === old) return replacement;
  return left && right
    ? { ...from, left: withOperand(left, old, replacement), right: withOperand(right, old, replacement) }
    : from;
}
