import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type DuckDBConnection, DuckDBDataChunk, DuckDBInstance, type JS, ResultReturnType } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { messageOf } from '@tidemark/common';
import { allRows, type Column, type Frame, FrameBuilder, frameSizeBytes, storagesOf } from '@tidemark/formats';
import type { FunctionConfig } from '@tidemark/pipeline';
import { CHUNK_ROWS, type ChosenRows, readChunkColumn, writeColumn } from './chunks.ts';
import { CodeFunctions } from './code-functions.ts';
import { FrameScans } from './frame-scans.ts';
import { quoteName } from './quote.ts';
import { fromWire, toWire, typeFromDuck, wireType } from './types.ts';

const MAX_STREAMED_BYTES = 2 << 20;

/** DuckDB's message, without the excerpt of SQL that we generated and the user never saw. */
export function duckMessage(error: unknown): string {
  return messageOf(error)
    .replace(/\s*\nLINE \d+:[\s\S]*/, '')
    .trim();
}

/** Whether DuckDB failed on a value, such as an overflow or a bad cast, and not on the machine or the SQL. */
export function isValueError(error: unknown): boolean {
  return /^(Conversion|Out of Range|Invalid Input|Divide by Zero) Error/.test(messageOf(error));
}

/** One connection, with temporary tables of its own. It serves one caller at a time. */
export class DuckConnection {
  constructor(
    readonly native: DuckDBConnection,
    private readonly scans: FrameScans,
  ) {}

  async run(sql: string): Promise<void> {
    await this.native.run(sql);
  }

  async rows(sql: string, parameters?: string[]): Promise<JS[][]> {
    return (await this.native.runAndReadAll(sql, parameters)).getRowsJS();
  }

  /** Binds a query without running it. */
  async describe(sql: string): Promise<Column[]> {
    const statement = await this.native.prepare(sql);
    try {
      return Array.from({ length: statement.columnCount }, (_, index) => ({
        name: statement.columnName(index),
        type: typeFromDuck(statement.columnType(index)),
      }));
    } finally {
      statement.destroySync();
    }
  }

  /** The rows of a query whose columns have these types, in its order. */
  async read(sql: string, columns: readonly Column[]): Promise<Frame> {
    const frame = new FrameBuilder(storagesOf(columns));
    const result = await this.native.run(DuckConnection.onWire(sql, columns));
    for (const vector of frame.vectors) vector.reserveRows(result.rowCount);
    for (let index = 0; index < result.chunkCount; index++)
      DuckConnection.appendChunk(result.getChunk(index), columns, frame);
    return frame;
  }

  /** As `read`, a frame at a time, for results of any size. If `reusesFrame`, each is valid only until the next is asked for. */
  async *stream(
    sql: string,
    columns: readonly Column[],
    frameRows = CHUNK_ROWS,
    reusesFrame = false,
  ): AsyncGenerator<Frame> {
    const result = await this.native.stream(DuckConnection.onWire(sql, columns));
    let frame = new FrameBuilder(storagesOf(columns));
    let next = result.fetchChunk();
    try {
      for (let chunk = await next; chunk?.rowCount; chunk = await next) {
        // DuckDB makes the next while this one is in use.
        next = result.fetchChunk();
        next.catch(() => {});
        if (frame.rowCount === 0) for (const vector of frame.vectors) vector.reserveRows(frameRows);
        DuckConnection.appendChunk(chunk, columns, frame);
        if (frame.rowCount + CHUNK_ROWS <= frameRows && frameSizeBytes(frame) < MAX_STREAMED_BYTES) continue;
        yield frame;
        if (reusesFrame) frame.clear();
        else frame = new FrameBuilder(storagesOf(columns));
      }
      if (frame.rowCount > 0) yield frame;
    } finally {
      await next.catch(() => {});
    }
    if (result.returnType !== ResultReturnType.INVALID) return;
    // A stream that fails part-way just ends, and the client keeps the reason. Running it again raises it.
    await this.run(`SELECT count(COLUMNS(*)) FROM (${DuckConnection.onWire(sql, columns)})`);
    throw new Error('DuckDB stopped before the end of the result');
  }

  /** Gives `use` the SQL of a relation with these rows, which it may read once. There is at least one column. */
  scan<Result>(
    columns: readonly Column[],
    pieces: Iterable<ChosenRows>,
    use: (relation: string) => Promise<Result>,
  ): Promise<Result> {
    return this.scans.open(this.native, columns, pieces, use);
  }

  /** Makes `name` a temporary table of these frames. `rows` picks the same rows from each. */
  async load(
    name: string,
    columns: readonly Column[],
    frames: Iterable<Frame> | AsyncIterable<Frame>,
    rows?: Int32Array,
  ): Promise<void> {
    const needsCasts = columns.some(({ type }) => wireType(type) !== type.sql);
    const target = needsCasts ? '__wire' : name;
    const definitions = columns.map((column) => `${quoteName(column.name)} ${wireType(column.type)}`);
    await this.run(`CREATE OR REPLACE TEMP TABLE ${quoteName(target)} (${definitions.join(', ')})`);
    const appender = await this.native.createAppender(target, 'main', 'temp');
    try {
      const chunk = DuckDBDataChunk.create(columns.map((_, index) => appender.columnType(index)));
      for await (const frame of frames) {
        const chosen = rows ?? allRows(frame.rowCount);
        for (let start = 0; start < chosen.length; start += CHUNK_ROWS) {
          const slice = chosen.subarray(start, start + CHUNK_ROWS);
          chunk.reset();
          chunk.rowCount = slice.length;
          for (const [index, { type }] of columns.entries())
            writeColumn(duckdb.data_chunk_get_vector(chunk.chunk, index), type, [{ frame, rows: slice }], index);
          appender.appendDataChunk(chunk);
        }
      }
    } finally {
      appender.closeSync();
    }
    if (!needsCasts) return;
    const casts = columns.map(
      (column) => `${fromWire(quoteName(column.name), column.type)} AS ${quoteName(column.name)}`,
    );
    await this.run(
      `CREATE OR REPLACE TEMP TABLE ${quoteName(name)} AS SELECT ${casts.join(', ')} FROM __wire; DROP TABLE __wire`,
    );
  }

  private static onWire(sql: string, columns: readonly Column[]): string {
    return `SELECT ${columns.map(({ type }, index) => toWire(`#${index + 1}`, type)).join(', ')} FROM (${sql}\n)`;
  }

  private static appendChunk(
    { chunk, rowCount }: DuckDBDataChunk,
    columns: readonly Column[],
    frame: FrameBuilder,
  ): void {
    for (const [index, { type }] of columns.entries()) readChunkColumn(chunk, index, type, frame.vectors[index]);
    frame.rowCount += rowCount;
  }
}

/** An in-memory DuckDB that works in UTC and downloads nothing. */
export class Database {
  private readonly connections: DuckConnection[] = [];
  private readonly codeFunctions = new CodeFunctions();
  private readonly scans = new FrameScans();

  private constructor(private readonly instance: DuckDBInstance) {}

  /** One thread by default: the work comes in small pieces, and its order stays the same from run to run. */
  static async open(settings: Record<string, string> = {}): Promise<Database> {
    const instance = await DuckDBInstance.create(':memory:', {
      threads: '1',
      autoinstall_known_extensions: 'false',
      autoload_known_extensions: 'false',
      temp_directory: join(tmpdir(), `tidemark-${randomUUID()}`),
      ...settings,
    });
    return new Database(instance);
  }

  /** A connection that runs a plan's SQL needs its pipeline's `functions`. */
  async connect(functions: readonly FunctionConfig[] = []): Promise<DuckConnection> {
    const connection = new DuckConnection(await this.instance.connect(), this.scans);
    this.connections.push(connection);
    await connection.run("SET TimeZone = 'UTC'; SET Calendar = 'gregorian'");
    await this.codeFunctions.define(connection.native, functions);
    return connection;
  }

  close(): void {
    for (const connection of this.connections) connection.native.closeSync();
    this.instance.closeSync();
  }
}
