import type { Column, ColumnType } from '@tidemark/formats';
import { quoteName, quoteText } from '@tidemark/sql';

/** DuckDB's defaults, level 3 and dictionaries of 24,576 values, take twice as long for files of much the same size. */
const OPTIONS = 'FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 4096, USE_TMP_FILE false';
/** Most hashes of 128 bits have 39 digits, which no decimal holds. */
const EXACT_TYPES: Readonly<Record<string, string>> = { HUGEINT: 'DECIMAL(38,0)', UHUGEINT: 'VARCHAR' };

/** Parquet has no 128-bit integer, which DuckDB would round to a double, and no negative interval. */
function parquetTypeOf({ sql }: ColumnType): string {
  if (/\bINTERVAL\b/.test(sql)) return 'VARCHAR';
  // Quoted text is matched only to be kept: it is a field's name, or an enum's value.
  return sql.replace(/"[^"]*"|'[^']*'|\bU?HUGEINT\b/g, (part) => EXACT_TYPES[part] ?? part);
}

/** For these types, DuckDB fits a file's schema or metadata to its values. */
export function hasFixedSchema(columns: readonly Column[]): boolean {
  return !columns.some(({ type }) => /\b(VARIANT|GEOMETRY)\b/.test(type.sql));
}

/** The statement that writes a relation with these columns to a Parquet file. */
export function spellCopy(columns: readonly Column[], relation: string, path: string): string {
  const list = columns.map(({ name, type }) => `${quoteName(name)}::${parquetTypeOf(type)} AS ${quoteName(name)}`);
  return `COPY (SELECT ${list.join(', ')} FROM ${relation}) TO ${quoteText(path)} (${OPTIONS})`;
}
