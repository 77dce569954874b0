import { withFile, writeAhead } from '@tidemark/disk';
import { allRows, type Column, type ColumnType, encodeJsonLines, narrowRows, rowsWhere } from '@tidemark/formats';
import { type ChosenRows, type DuckConnection, quoteName, quoteText } from '@tidemark/sql';
import type { DeliveryBatch } from '../sink.ts';

/** A result, with the number of the folder that each of its rows belongs in. */
export interface Piece {
  result: DeliveryBatch;
  folders: Int32Array;
}

export interface FileWriter {
  readonly extension: string;
  /** Writes one file for each folder that the pieces name, even if it gets no rows. */
  write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void>;
}

/** DuckDB's defaults, level 3 and dictionaries of 24,576 values, take twice as long for files of much the same size. */
const PARQUET_OPTIONS =
  'FORMAT parquet, COMPRESSION zstd, COMPRESSION_LEVEL 1, DICTIONARY_SIZE_LIMIT 4096, USE_TMP_FILE false';
/** Most hashes of 128 bits have 39 digits, which no decimal holds. */
const EXACT_TYPES: Readonly<Record<string, string>> = { HUGEINT: 'DECIMAL(38,0)', UHUGEINT: 'VARCHAR' };

/** Parquet has no 128-bit integer, which DuckDB would round to a double, and no negative interval. */
function parquetTypeOf({ sql }: ColumnType): string {
  if (/\bINTERVAL\b/.test(sql)) return 'VARCHAR';
  // Quoted text is matched only to be kept: it is a field's name, or an enum's value.
  return sql.replace(/"[^"]*"|'[^']*'|\bU?HUGEINT\b/g, (part) => EXACT_TYPES[part] ?? part);
}

/** The rows of each folder. */
function groupByFolder({ result: { rows }, folders }: Piece): Map<number, Int32Array> {
  const distinct = new Set<number>();
  for (let row = 0; row < folders.length; row++)
    if (row === 0 || folders[row] !== folders[row - 1]) distinct.add(folders[row]);
  const all = allRows(rows.rowCount);
  return new Map(
    [...distinct].map((folder) => [
      folder,
      distinct.size === 1 ? all : rowsWhere(all, (row) => folders[row] === folder),
    ]),
  );
}

/** Empties the list as it goes, so that what has been written can be freed. */
function* takeEach<Item>(items: Item[]): Generator<Item> {
  items.reverse();
  for (let item = items.pop(); item; item = items.pop()) yield item;
}

export class ParquetWriter implements FileWriter {
  readonly extension = 'parquet';

  constructor(private readonly connection: DuckConnection) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void> {
    const files = new Map<number, ChosenRows[]>();
    for await (const piece of pieces) {
      for (const [folder, rows] of groupByFolder(piece)) {
        const chosen = files.get(folder) ?? [];
        chosen.push({ frame: piece.result.rows, rows });
        files.set(folder, chosen);
      }
    }
    const list = columns.map(({ name, type }) => `${quoteName(name)}::${parquetTypeOf(type)} AS ${quoteName(name)}`);
    for (const [folder, chosen] of files) {
      const path = quoteText(await pathOf(folder));
      await this.connection.scan(columns, takeEach(chosen), (rows) =>
        this.connection.run(`COPY (SELECT ${list.join(', ')} FROM ${rows}) TO ${path} (${PARQUET_OPTIONS})`),
      );
    }
  }
}

export class JsonLinesWriter implements FileWriter {
  readonly extension = 'jsonl';

  /** `linesOf` replaces the plain rows of a result, which then all go to the folder of the first. */
  constructor(private readonly linesOf?: (result: DeliveryBatch) => Iterable<Buffer>) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void> {
    const paths = new Map<number, string>();
    const append = async (folder: number, lines: Iterable<Buffer>): Promise<void> => {
      const path = paths.get(folder) ?? (await pathOf(folder));
      await withFile(path, paths.has(folder) ? 'a' : 'w', (file) => writeAhead(file, lines));
      paths.set(folder, path);
    };
    for await (const piece of pieces) {
      const { result, folders } = piece;
      if (this.linesOf && folders.length > 0) await append(folders[0], this.linesOf(result));
      else
        for (const [folder, rows] of groupByFolder(piece))
          await append(folder, encodeJsonLines(columns, narrowRows(result.rows, rows)));
    }
  }
}
