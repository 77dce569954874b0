import {
  bytesAt,
  type Column,
  type ColumnType,
  type Frame,
  integerAt,
  type Vector,
  valueText,
} from '@tidemark/formats';
import type { Row, Value } from './api.d.ts';

function valueAt(type: ColumnType, vector: Vector, row: number): Value {
  if (vector.nulls[row] !== 0) return null;
  switch (type.kind) {
    case 'boolean':
      return Boolean(integerAt(vector, row));
    case 'integer':
      return BigInt(integerAt(vector, row));
    case 'double':
      return vector.doubles[row];
    case 'blob':
      // A copy, since the frame's memory is not the caller's to keep.
      return new Uint8Array(bytesAt(vector, row));
    default:
      return valueText(type, vector, row);
  }
}

export function convertRows(columns: readonly Column[], { rowCount, vectors }: Frame): Row[] {
  return Array.from({ length: rowCount }, (_, row) =>
    Object.fromEntries(columns.map(({ name, type }, column) => [name, valueAt(type, vectors[column], row)])),
  );
}
