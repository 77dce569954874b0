// The parts of DuckDB's bound plan that the compiler reads. The binder has made every cast explicit.

export interface BoundType {
  id: string;
  type_info?: { width?: number; scale?: number; alias?: string; collation?: string } | null;
}

export interface BoundExpression {
  expression_class: string;
  type: string;
  return_type?: BoundType;
  index?: number;
  name?: string;
  value?: { type: BoundType; is_null: boolean; value?: unknown };
  child?: BoundExpression;
  children?: BoundExpression[];
  left?: BoundExpression;
  right?: BoundExpression;
  case_checks?: { when_expr: BoundExpression; then_expr: BoundExpression }[];
  else_expr?: BoundExpression;
}

export interface BoundOperator {
  type: string;
  children: BoundOperator[];
  expressions?: BoundExpression[];
  /** Of a scan: the table's column behind each reference. */
  column_indexes?: { index: number }[];
}

/** The compiler has no code for something, so DuckDB evaluates the whole expression. */
export class NotCompiled extends Error {}

/** Compiled code holds all but strings in a double. Exact kinds are integers from `min` to `max`, scaled if decimal. */
export interface ValueType {
  kind: 'string' | 'double' | 'boolean' | 'integer' | 'decimal' | 'timestamp';
  min: number;
  max: number;
  scale: number;
}

const SAFE = Number.MAX_SAFE_INTEGER;
const INTEGER_BITS: Readonly<Record<string, number>> = {
  TINYINT: 8,
  SMALLINT: 16,
  INTEGER: 32,
  BIGINT: 64,
  HUGEINT: 128,
};
const OTHER_KINDS: Readonly<Record<string, ValueType['kind']>> = {
  VARCHAR: 'string',
  DOUBLE: 'double',
  BOOLEAN: 'boolean',
  TIMESTAMP: 'timestamp',
};

export const BOOLEAN_VALUE: ValueType = { kind: 'boolean', min: 0, max: 1, scale: 0 };

export function valueTypeOf({ id, type_info: info }: BoundType): ValueType {
  if (id in INTEGER_BITS) {
    const half = 2 ** (INTEGER_BITS[id] - 1);
    return { kind: 'integer', min: Math.max(-half, -SAFE), max: Math.min(half - 1, SAFE), scale: 0 };
  }
  // Past 22 digits of scale, a power of ten is no longer exact in a double.
  if (id === 'DECIMAL' && Number(info?.scale ?? 0) <= 22) {
    const max = Math.min(Number(`1e${info?.width}`) - 1, SAFE);
    return { kind: 'decimal', min: -max, max, scale: Number(info?.scale ?? 0) };
  }
  if (info?.collation) throw new NotCompiled('a collation');
  if (id in OTHER_KINDS && !info?.alias) return { kind: OTHER_KINDS[id], min: -SAFE, max: SAFE, scale: 0 };
  throw new NotCompiled(`the type ${info?.alias || id}`);
}
