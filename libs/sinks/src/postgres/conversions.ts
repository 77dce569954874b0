// How a value of a query becomes one of a table's column, whose type a user may have chosen.

import { MICROS_PER_DAY } from '@tidemark/common';
import type { ColumnType } from '@tidemark/formats';
import type { TableColumn } from './catalog.ts';

const SAME_NAMED_TYPES = ['SMALLINT', 'INTEGER', 'BIGINT', 'BOOLEAN', 'DATE', 'UUID', 'INTERVAL'];
const TYPES_BY_KIND: Partial<Record<ColumnType['kind'], string>> = {
  double: 'double precision',
  timestamp: 'timestamp with time zone',
  blob: 'bytea',
  json: 'jsonb',
};
const SIZING_FUNCTIONS: Record<string, string> = { 'character varying': 'varchar', bpchar: 'bpchar' };
/** A typmod of text or a number counts this header. */
const HEADER_BYTES = 4;
const WITHOUT_EQUALITY = /^(json|xml|point|line|lseg|box|path|polygon|circle)(\[\])?$/;

/** The type that Tidemark gives a column, spelt as Postgres spells it. */
export function postgresType({ sql, kind, storage }: ColumnType): string {
  if (SAME_NAMED_TYPES.includes(sql)) return sql.toLowerCase();
  if (sql === 'TIME') return 'time without time zone';
  if (kind === 'decimal') return sql.replace('DECIMAL', 'numeric');
  if (kind === 'integer') return storage === 'int64' ? 'bigint' : 'numeric';
  return TYPES_BY_KIND[kind] ?? 'text';
}

const isJson = (type: string): boolean => type === 'json' || type === 'jsonb';

const isNumber = (type: string): boolean => /^(smallint|integer|bigint|real|double precision|numeric[^[]*)$/.test(type);

/** Postgres casts a boolean only to and from `integer`, and money only to and from `numeric`. */
function castSql(value: string, from: string, to: string): string {
  const isBetween = (type: string): boolean => (from === type && isNumber(to)) || (to === type && isNumber(from));
  if (isBetween('boolean')) return to === 'boolean' ? `(${value} <> 0)` : `${value}::integer::${to}`;
  return isBetween('money') ? `${value}::numeric::${to}` : `${value}::${to}`;
}

/** The value as the column would hold it. A cast alone would cut text short where an INSERT refuses it. */
export function storedSql(value: string, source: ColumnType, column: TableColumn, isKey: boolean): string {
  const { type, unsizedType, typmod } = column;
  const from = postgresType(source);
  const typed = `${value}::${from}`;
  if (isJson(type) && from !== 'text') return `to_jsonb(${typed})::${type}`;
  const sizing = SIZING_FUNCTIONS[unsizedType];
  if (sizing && typmod >= 0) {
    const text = `${typed}::text`;
    // Postgres drops the spaces past a varchar's length, which could make two keys one.
    const overlong = `CASE WHEN length(${text}) > ${typmod - HEADER_BYTES} THEN ${text} || '.' ELSE ${text} END`;
    return `pg_catalog.${sizing}((${isKey && sizing === 'varchar' ? overlong : text})::${unsizedType}, ${typmod}, false)`;
  }
  const target = /^(character|bit)\b/.test(type) ? unsizedType : type;
  if (from === 'jsonb' && type.endsWith('[]'))
    return `CASE WHEN ${value} IS NOT NULL THEN ARRAY(SELECT jsonb_array_elements_text(${typed}))::${target} END`;
  return castSql(typed, from, target);
}

/** The column's value in the query's own type. */
export function loadedSql(value: string, source: ColumnType, { type }: TableColumn): string {
  const to = postgresType(source);
  if (to === 'jsonb' && type.endsWith('[]')) return `to_jsonb(${value})`;
  if (isJson(type) && to !== 'text' && to !== 'jsonb') return `(${value} #>> '{}')::${to}`;
  // Widening a real would add digits that were never there.
  return type === 'real' ? `${value}::text::numeric::${to}` : castSql(value, type, to);
}

/** A form of the column's value that `=` accepts. A domain over an enum has no operators of its own. */
export function comparableSql(value: string, { unsizedType, isEnum }: TableColumn): string {
  if (WITHOUT_EQUALITY.test(unsizedType)) return `${value}::text`;
  return isEnum ? `${value}::${unsizedType}` : value;
}

/** One text for all the values that the column holds equal. */
export function canonicalSql(value: string, { type, isInsensitive }: TableColumn): string {
  if (isInsensitive || /\bcitext$/.test(type)) return `lower(${value}::text)`;
  return type === 'numeric' ? `regexp_replace(${value}::text, '\\.0*$|(\\.\\d*[1-9])0+$', '\\1')` : `${value}::text`;
}

/** The step of the times that the column can hold. Undefined if it is neither a date nor a timestamp. */
export function timeUnitMicros({ unsizedType, typmod }: TableColumn): number | undefined {
  if (unsizedType === 'date') return MICROS_PER_DAY;
  if (!/^timestamp .* zone$/.test(unsizedType)) return undefined;
  return typmod < 0 ? 1 : 10 ** (6 - typmod);
}

/** Whether the column may hold two different values as one. Times are known to be multiples of `stepMicros`. */
export function mayRound(source: ColumnType, column: TableColumn, stepMicros = 1): boolean {
  const { type, unsizedType, isEnum, isInsensitive } = column;
  if (isInsensitive) return true;
  if (type === postgresType(source) || isEnum || unsizedType === 'text' || unsizedType === 'character varying')
    return false;
  const unit = timeUnitMicros(column);
  if (unit !== undefined && source.kind === 'date') return false;
  if (unit !== undefined && source.kind === 'timestamp') return unit === MICROS_PER_DAY || stepMicros % unit !== 0;
  if (source.kind !== 'integer' && source.kind !== 'decimal') return true;
  if (['smallint', 'integer', 'bigint'].includes(type)) return source.scale > 0;
  return unsizedType !== 'numeric' || Number(/,(-?\d+)\)/.exec(type)?.[1] ?? source.scale) < source.scale;
}
