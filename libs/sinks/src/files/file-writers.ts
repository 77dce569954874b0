import { appendFile } from 'node:fs/promises';
import type { Result } from '@tidemark/engine';
import { allRows, type Column, type Frame, jsonLines, LONG, takeRows, vectorOf } from '@tidemark/formats';
import { quoteName, quoteText, type Session } from '@tidemark/sql';

/** A result, with the number of the folder that each of its rows belongs in. */
export interface Piece {
  result: Result;
  folders: Int32Array;
}

export interface FileWriter {
  readonly extension: string;
  /** Writes one file for each folder that has rows, or an empty one for folder 0 if none has. */
  write(columns: readonly Column[], pieces: AsyncIterable<Piece>, pathOf: (folder: number) => string): Promise<void>;
}

const STAGING_TABLE = '__parquet';
const FOLDER_COLUMN: Column = { name: '__folder', type: LONG };

export class ParquetWriter implements FileWriter {
  readonly extension = 'parquet';

  constructor(private readonly session: Session) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => string,
  ): Promise<void> {
    const used = new Set<number>();
    async function* frames(): AsyncGenerator<Frame> {
      for await (const { result, folders } of pieces) {
        for (const folder of folders) used.add(folder);
        yield { rowCount: result.rows.rowCount, vectors: [...result.rows.vectors, vectorOf('int64', folders)] };
      }
    }
    await this.session.load(STAGING_TABLE, [...columns, FOLDER_COLUMN], frames());
    // Parquet has no 128-bit integer, and DuckDB would round one to a double.
    const list = columns.map(({ name, type }) =>
      type.sql === 'HUGEINT' ? `${quoteName(name)}::DECIMAL(38,0) AS ${quoteName(name)}` : quoteName(name),
    );
    for (const folder of used.size > 0 ? used : [0]) {
      const rows = `SELECT ${list.join(', ')} FROM ${STAGING_TABLE} WHERE ${FOLDER_COLUMN.name} = ${folder}`;
      await this.session.run(
        `COPY (${rows}) TO ${quoteText(pathOf(folder))} (FORMAT parquet, COMPRESSION zstd, USE_TMP_FILE false)`,
      );
    }
    await this.session.run(`DROP TABLE ${STAGING_TABLE}`);
  }
}

export class JsonLinesWriter implements FileWriter {
  readonly extension = 'jsonl';

  /** `linesOf` replaces the plain rows of a result, which then all go to the folder of the first. */
  constructor(private readonly linesOf?: (result: Result) => Iterable<string>) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => string,
  ): Promise<void> {
    const paths = new Set<string>();
    const append = async (folder: number, lines: Iterable<string>): Promise<void> => {
      const path = pathOf(folder);
      if (!paths.has(path)) await appendFile(path, '', { flag: 'w' });
      paths.add(path);
      for (const text of lines) await appendFile(path, text);
    };
    for await (const { result, folders } of pieces) {
      const rowsIn = (folder: number): Frame =>
        takeRows(
          result.rows,
          allRows(result.rows.rowCount).filter((row) => folders[row] === folder),
        );
      if (this.linesOf) await append(folders[0], this.linesOf(result));
      else for (const folder of new Set(folders)) await append(folder, jsonLines(columns, rowsIn(folder)));
    }
    if (paths.size === 0) await append(0, []);
  }
}
