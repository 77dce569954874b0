// Finds a file's format and fields, from its beginning.

import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { UsageError } from '@tidemark/common';
import { readRange, withFile } from '@tidemark/disk';
import type { ColumnType, Vector } from '@tidemark/formats';
import { allRows, DamagedInputError, readBlocks, textAt, valueText } from '@tidemark/formats';
import type { FormatConfig } from '@tidemark/pipeline';
import { type DuckConnection, quoteFileToRead } from '@tidemark/sql';
import { inferCsvShape } from './csv-shape.ts';
import { decodeBytes, plainColumn } from './decode-bytes.ts';

const SAMPLE_BYTES = 1 << 20;
const SAMPLE_RECORDS = 2000;
const MAX_DEPTH = 4;
/** An object with more keys than this is taken for a map, and stays one column of JSON. */
const MAX_NESTED_KEYS = 30;

export interface Field {
  from: string;
  /** Its text in each record. */
  values: (string | null)[];
  /** Given where the file has types of its own. */
  type?: string;
}

export interface Sample {
  format: FormatConfig;
  fields: Field[];
}

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The first whole lines, inflated and out of UTF-16. In JSON, each is one record. */
async function readHead(path: string, format: FormatConfig, maxBytes = SAMPLE_BYTES): Promise<Buffer> {
  const file = createReadStream(path);
  const pieces: Buffer[] = [];
  let sizeBytes = 0;
  try {
    for await (const block of readBlocks(file, format, [])) {
      pieces.push(Buffer.from(new Uint8Array(block.buffer, 0, block.length)));
      sizeBytes += block.length;
      if (sizeBytes >= maxBytes) break;
    }
  } catch (error) {
    if (!(error instanceof DamagedInputError)) throw error;
    if (sizeBytes === 0) throw new UsageError(`cannot read ${path}: ${error.message}.`);
  } finally {
    file.destroy();
  }
  return Buffer.concat(pieces);
}

const splitLines = (head: Buffer): string[] =>
  head
    .toString(isUtf8(head) ? 'utf8' : 'latin1')
    .split(/\r?\n/)
    .filter((line) => line.trim() !== '')
    .slice(0, SAMPLE_RECORDS);

function objectsIn(lines: readonly string[]): Record<string, unknown>[] {
  return lines.flatMap((line) => {
    try {
      return [JSON.parse(line)].filter(isObject);
    } catch {
      return [];
    }
  });
}

/** The paths to the values of these objects, in the order in which they first appear. */
function pathsIn(objects: readonly Record<string, unknown>[], depth = 1): string[] {
  return [...new Set(objects.flatMap(Object.keys))].flatMap((key) => {
    const values = objects
      .map((object) => (Object.hasOwn(object, key) ? object[key] : null))
      .filter((value) => value !== null);
    const inner = depth < MAX_DEPTH && values.every(isObject) ? pathsIn(values, depth + 1) : [];
    const isRecord =
      inner.length > 0 &&
      inner.length <= MAX_NESTED_KEYS &&
      ![key, ...inner].some((name) => name === '') &&
      !key.includes('.');
    return isRecord ? inner.map((path) => `${key}.${path}`) : [key];
  });
}

/** The names that any record of a JSON file has. */
export async function fieldNamesIn(path: string): Promise<string[]> {
  const records = await readHead(path, { type: 'json', header: true }, Number.POSITIVE_INFINITY);
  return [...new Set(objectsIn(records.toString().split('\n')).flatMap(Object.keys))];
}

async function withValues(head: Buffer, format: FormatConfig, names: readonly string[]): Promise<Sample> {
  const columns = names.map((name) => plainColumn(name, { name: 'string' }));
  // The head has already been converted.
  const { rows } = await decodeBytes(head, { ...format, encoding: undefined }, columns);
  const readTexts = (vector: Vector): Field['values'] =>
    Array.from(allRows(Math.min(rows.rowCount, SAMPLE_RECORDS)), (row) =>
      vector.nulls[row] ? null : textAt(vector, row),
    );
  return { format, fields: names.map((from, index) => ({ from, values: readTexts(rows.vectors[index]) })) };
}

async function parquetSample(path: string, connection: DuckConnection): Promise<Sample> {
  const sql = `FROM read_parquet(${quoteFileToRead(path)}, hive_partitioning = false) LIMIT ${SAMPLE_RECORDS}`;
  const columns = await connection.describe(sql);
  const { rowCount, vectors } = await connection.read(sql, columns);
  const declared = ({ kind, sql: name }: ColumnType): string | undefined => {
    if (kind === 'date' || name.startsWith('TIMESTAMP')) return 'timestamp';
    return kind === 'decimal' ? name.toLowerCase() : kind === 'double' || kind === 'boolean' ? kind : undefined;
  };
  const fields = columns.map(({ name, type }, index) => ({
    from: name,
    type: declared(type),
    values: Array.from(allRows(rowCount), (row) =>
      vectors[index].nulls[row] ? null : valueText(type, vectors[index], row),
    ),
  }));
  return { format: { type: 'parquet', header: true }, fields };
}

export async function readSample(
  path: string,
  encoding: string | undefined,
  connection: DuckConnection,
): Promise<Sample> {
  if ((await withFile(path, 'r', (file) => readRange(file, 0, 4))).toString() === 'PAR1')
    return parquetSample(path, connection);
  const makeFormat = (type: FormatConfig['type'], more: Partial<FormatConfig> = {}): FormatConfig => ({
    type,
    header: true,
    encoding,
    ...more,
  });
  const head = await readHead(path, makeFormat('text'));
  const lines = splitLines(head);
  if (lines.length === 0) throw new UsageError(`${path} is empty.`, 'Give a file with some events in it.');
  if (/^\s*[{[]/.test(lines[0])) {
    const records = await readHead(path, makeFormat('json'));
    const paths = pathsIn(objectsIn(splitLines(records))).filter((name) => name.trim() !== '');
    if (paths.length > 0) return withValues(records, makeFormat('json'), paths);
  }
  const csv = await inferCsvShape(lines, connection);
  if (csv?.names) return withValues(head, makeFormat('csv', { delimiter: csv.delimiter }), csv.names);
  const width = csv?.width;
  if (width === undefined)
    return { format: makeFormat('text'), fields: [{ from: 'value', type: 'string', values: lines }] };
  const names = Array.from({ length: width }, (_, index) => `field${index + 1}`);
  return withValues(head, makeFormat('csv', { header: false, delimiter: csv?.delimiter }), names);
}
