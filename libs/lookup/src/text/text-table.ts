// A CSV table, or a JSON table that declares its columns.

import { quoted } from '@tidemark/common';
import { type Column, indexOfField, type Layout, STRING } from '@tidemark/formats';
import type { ColumnConfig } from '@tidemark/pipeline';
import { describeMissing, findNamesake, type TableContent, type TableReading } from '../table-content.ts';
import { chooseMark, listShownMarks } from './spellings.ts';
import { readCsvNames, readFields, type TableFile } from './table-file.ts';
import { TextColumn } from './text-column.ts';

const NUMERIC_KINDS = ['integer', 'decimal', 'double'];
const TEXT_FUNCTIONS =
  'replace|translate|split\\w*|split_to_array|strptime|trim|substr\\w*|left|right|extract|contains|length';

interface TextTable {
  columns: TextColumn[];
  rowCount: number;
  /** Only of CSV. */
  delimiter?: string;
}

/** As DuckDB names them: `column0` where the header has no name, and `a_1` for a second `a`. */
function nameColumns(written: readonly string[]): string[] {
  const taken = new Set<string>();
  return written.map((text, index) => {
    const base = text || `column${String(index).padStart(String(written.length - 1).length, '0')}`;
    let name = base;
    for (let copy = 1; taken.has(name.toLowerCase()); copy++) name = `${base}_${copy}`;
    taken.add(name.toLowerCase());
    return name;
  });
}

async function readAllColumns(file: TableFile): Promise<TextTable> {
  const { names, delimiter } = await readCsvNames(file);
  if (names.length === 0) throw new Error('it has no header');
  const configs = names.map((from): ColumnConfig => ({ name: from, from, required: false, type: { name: 'string' } }));
  // Names may repeat, so each column takes the field in its own place, after a row name if there is one.
  const arrange = (layout: Layout): Layout =>
    layout.type === 'csv'
      ? { ...layout, fields: names.map((_, index) => index + layout.fieldCount - names.length) }
      : layout;
  const { vectors, lines } = await readFields({ ...file, format: { ...file.format, delimiter } }, configs, arrange);
  const columns = nameColumns(names).map((name, index) => new TextColumn(name, vectors[index], lines));
  return { columns, rowCount: lines.length, delimiter };
}

/** Undefined unless the header of a CSV file names every column. */
async function readDeclaredColumns(file: TableFile, declared: readonly ColumnConfig[]): Promise<TextTable | undefined> {
  const arrange = (layout: Layout): Layout =>
    layout.type === 'csv' && layout.fields.includes(-1) ? { ...layout, fields: [] } : layout;
  const { vectors, lines, layout } = await readFields(file, declared, arrange);
  if (file.format.type === 'csv' && file.format.header && !(layout?.type === 'csv' && layout.fields.length > 0))
    return undefined;
  return {
    columns: declared.map(({ name }, index) => new TextColumn(name, vectors[index], lines)),
    rowCount: lines.length,
    delimiter: layout?.type === 'csv' ? String.fromCharCode(layout.delimiter) : undefined,
  };
}

function pickColumn({ columns }: TextTable, name: string): TextColumn {
  const names = columns.map((column) => column.name);
  const column = columns[indexOfField(names, name)];
  if (!column) throw new Error(describeMissing(name, names));
  return column;
}

function settleMarks({ format }: TableFile, { delimiter }: TextTable, numeric: readonly TextColumn[]): void {
  if (delimiter === undefined) return;
  const shown = numeric.map(({ values }) => listShownMarks(values));
  const inFile = [...new Set(shown.flat())];
  for (const [index, column] of numeric.entries())
    column.mark = format.decimalMark ?? chooseMark(shown[index], inFile, delimiter);
}

/** Between commas, a quoted `1,5` may as well be a list. */
function warnOfCommas({ format, warn }: TableFile, table: TextTable, columns: readonly Column[]): void {
  if (table.delimiter !== ',' || format.decimalMark) return;
  for (const { name, type } of columns)
    if (NUMERIC_KINDS.includes(type.kind) && pickColumn(table, name).mark === ',')
      warn(
        `has commas in ${quoted(name)}, which were read as decimal marks. Set \`decimal_mark: ","\` if that is right, or else declare it a string under \`columns\`.`,
      );
}

/** Whether some SQL takes the column apart by itself, as in `replace(rate, ',', '.')`. */
function isCleanedIn(sql: string, name: string): boolean {
  const column = `(?:[\\w"]+\\.)?"?${name.replace(/[^\w\s]/g, (char) => (char < '\x80' ? `\\${char}` : char))}"?`;
  return new RegExp(
    `(?:${TEXT_FUNCTIONS})\\s*\\(\\s*${column}\\s*[,)]|(?<!\\w)${column}\\s+(?:NOT\\s+)?I?LIKE\\b`,
    'i',
  ).test(sql);
}

/** A column whose values are ambiguous stays text, with a doubt that matters only if a query uses it. */
function findColumns(
  { columns }: TextTable,
  { texts = [], sql = '' }: TableReading,
): Pick<TableContent, 'columns' | 'doubts'> {
  const doubts = new Map<string, string>();
  const found = columns.map((column): Column => {
    const { name } = column;
    if (texts.some((text) => text.toLowerCase() === name.toLowerCase())) return { name, type: STRING };
    const { type, isRespelt } = column.findType();
    if (isRespelt && isCleanedIn(sql, name)) return { name, type: STRING };
    const fault = column.findFault(type);
    if (fault) doubts.set(name, fault);
    return { name, type: fault ? STRING : type };
  });
  return { columns: found, doubts };
}

export async function readTextTable(
  file: TableFile,
  declared: readonly ColumnConfig[] | undefined,
  reading: TableReading,
): Promise<TableContent> {
  const named = declared && (await readDeclaredColumns(file, declared));
  const table = named ?? (await readAllColumns(file));
  const findConfig = (column: Column): ColumnConfig | undefined => findNamesake(declared ?? [], column.name);
  const pick = (column: Column): TextColumn =>
    pickColumn(table, (named ? undefined : findConfig(column)?.from) ?? column.name);
  const numeric = new Set(named ? [] : table.columns.filter(({ isNumeric }) => isNumeric));
  for (const column of reading.columns ?? []) if (NUMERIC_KINDS.includes(column.type.kind)) numeric.add(pick(column));
  settleMarks(file, table, [...numeric]);
  const { columns, doubts } = reading.columns
    ? { columns: [...reading.columns], doubts: undefined }
    : findColumns(table, reading);
  if (!declared) warnOfCommas(file, table, columns);
  const vectors = reading.withoutRows
    ? []
    : columns.map((column) => pick(column).read(column.type, findConfig(column)));
  return { columns, doubts, rows: { rowCount: reading.withoutRows ? 0 : table.rowCount, vectors } };
}
