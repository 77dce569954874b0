// Lets a query read frames where they are, through a table function. A table would cost a copy, statistics on every
// value, and three more statements.
//
// DuckDB waits for this thread at each call, and a chunk has room for only 2,048 rows. So a call gives one row of long
// lists, which the query unnests.

import { randomInt } from 'node:crypto';
import type { DuckDBConnection } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { messageOf } from '@tidemark/common';
import type { Column, ColumnType } from '@tidemark/formats';
import { type ChosenRows, writeColumn } from './chunks.ts';
import { quoteName } from './quote.ts';
import { fromWire, wireType } from './types.ts';

const FUNCTION_NAME = '__frames';
const LISTED_ROWS = 1 << 15;
const WIRE_TYPES: Readonly<Record<string, duckdb.Type>> = {
  VARCHAR: duckdb.Type.VARCHAR,
  BLOB: duckdb.Type.BLOB,
  BOOLEAN: duckdb.Type.BOOLEAN,
  BIGINT: duckdb.Type.BIGINT,
  HUGEINT: duckdb.Type.HUGEINT,
  DOUBLE: duckdb.Type.DOUBLE,
  DATE: duckdb.Type.DATE,
  TIMESTAMP: duckdb.Type.TIMESTAMP,
  'TIMESTAMP WITH TIME ZONE': duckdb.Type.TIMESTAMP_TZ,
};

interface Scan {
  columns: readonly Column[];
  pieces: Iterator<ChosenRows>;
  rest?: ChosenRows;
}

function createLogicalType(type: ColumnType): duckdb.LogicalType {
  const wire = wireType(type);
  const [, precision, scale] = /^DECIMAL\((\d+),(\d+)\)$/.exec(wire)?.map(Number) ?? [];
  return precision ? duckdb.create_decimal_type(precision, scale) : duckdb.create_logical_type(WIRE_TYPES[wire]);
}

function takePieces(scan: Scan): { pieces: ChosenRows[]; rowCount: number } {
  const pieces: ChosenRows[] = [];
  let rowCount = 0;
  while (rowCount < LISTED_ROWS) {
    const piece: ChosenRows | undefined = scan.rest ?? scan.pieces.next().value;
    if (!piece) break;
    const rows = piece.rows.subarray(0, LISTED_ROWS - rowCount);
    scan.rest = rows.length < piece.rows.length ? { ...piece, rows: piece.rows.subarray(rows.length) } : undefined;
    pieces.push({ ...piece, rows });
    rowCount += rows.length;
  }
  return { pieces, rowCount };
}

/** An empty chunk ends the scan. */
function fillChunk(scan: Scan, chunk: duckdb.DataChunk): void {
  const { pieces, rowCount } = takePieces(scan);
  const { buffer: entry } = BigUint64Array.of(0n, BigInt(rowCount));
  for (const [index, { type }] of scan.columns.entries()) {
    const list = duckdb.data_chunk_get_vector(chunk, index);
    duckdb.list_vector_reserve(list, rowCount);
    duckdb.list_vector_set_size(list, rowCount);
    duckdb.copy_data_to_vector(list, 0, entry, 0, entry.byteLength);
    writeColumn(duckdb.list_vector_get_child(list), type, pieces, index);
  }
  duckdb.data_chunk_set_size(chunk, Math.min(rowCount, 1));
}

/** The scans in progress in one database. */
export class FrameScans {
  private readonly scans = new Map<number, Scan>();
  private isRegistered = false;

  /** Gives `use` the SQL of a relation with these rows, which it may read once. There is at least one column. */
  async open<Result>(
    connection: DuckDBConnection,
    columns: readonly Column[],
    pieces: Iterable<ChosenRows>,
    use: (relation: string) => Promise<Result>,
  ): Promise<Result> {
    if (!this.isRegistered) this.register(connection);
    const id = randomInt(2 ** 47);
    const list = columns.map(({ name, type }, index) => `${fromWire(`unnest(c${index})`, type)} AS ${quoteName(name)}`);
    this.scans.set(id, { columns, pieces: pieces[Symbol.iterator]() });
    try {
      return await use(`(SELECT ${list.join(', ')} FROM ${FUNCTION_NAME}(${id}))`);
    } finally {
      this.scans.delete(id);
    }
  }

  private register(connection: DuckDBConnection): void {
    const definition = duckdb.create_table_function();
    duckdb.table_function_set_name(definition, FUNCTION_NAME);
    duckdb.table_function_add_parameter(definition, duckdb.create_logical_type(duckdb.Type.BIGINT));
    duckdb.table_function_set_bind(definition, (info) => {
      const id = Number(duckdb.get_int64(duckdb.bind_get_parameter(info, 0)));
      for (const [index, { type }] of this.scans.get(id)?.columns.entries() ?? [])
        duckdb.bind_add_result_column(info, `c${index}`, duckdb.create_list_type(createLogicalType(type)));
      duckdb.bind_set_bind_data(info, { id });
    });
    duckdb.table_function_set_init(definition, () => {});
    duckdb.table_function_set_function(definition, (info, chunk) => {
      try {
        const scan = this.scans.get((duckdb.function_get_bind_data(info) as { id: number }).id);
        if (!scan) throw new Error('the scan has ended');
        fillChunk(scan, chunk);
      } catch (error) {
        duckdb.function_set_error(info, messageOf(error));
      }
    });
    duckdb.register_table_function(Reflect.get(connection, 'connection'), definition);
    this.isRegistered = true;
  }
}
