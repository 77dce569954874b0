import { type Frame, integerAt, LONG, STRING, textAt } from '@tidemark/formats';
import type { ColumnConfig } from '@tidemark/pipeline';
import { type DuckConnection, quoteFileToRead } from '@tidemark/sql';
import type { FolderField } from '../folder-fields.ts';
import { constantField, type FileFields, fieldsInUse, recordOf, type Selection, strictJson } from './fields.ts';

/** A stream holds its connection, so questions in the middle of one need another. */
export interface Sessions {
  streaming: DuckConnection;
  asking: DuckConnection;
}

const ARCHIVE_COLUMNS = ['_position', '_watermark'];
const RECORD_COLUMNS = [
  { name: 'row', type: LONG },
  { name: 'record', type: STRING },
];
const FRAME_ROWS = 32_768;
/** The most rows that are held at once while closing in on damage. */
const CAREFUL_ROWS = 65_536;

/** The top of a schema that is listed depth first. DuckDB's own names for these are altered if they differ only in case. */
function topNames(nodes: readonly { name: string; childCount: number }[]): string[] {
  const names: string[] = [];
  let nodesBelow = 0;
  for (const { name, childCount } of nodes.slice(1)) {
    if (nodesBelow === 0) names.push(name);
    else nodesBelow--;
    nodesBelow += childCount;
  }
  return names;
}

async function fieldsOf(
  connection: DuckConnection,
  path: string,
  table: string,
  folders: readonly FolderField[],
): Promise<FileFields> {
  const rows = await connection.rows(`SELECT name, num_children, type FROM parquet_schema(${quoteFileToRead(path)})`);
  const nodes = rows.map(([name, count, type]) => ({ name: String(name), childCount: Number(count), type }));
  const names = topNames(nodes);
  const statement = await connection.native.prepare(`FROM ${table}`);
  const own = names.map((name, index) => ({ name, sql: `c${index}`, type: statement.columnType(index) }));
  statement.destroySync();
  const isArchive = ARCHIVE_COLUMNS.every((name) => names.includes(name));
  // Spark writes instants as INT96, which has no mark to say so.
  const sparkTimes = new Set(nodes.filter(({ type }) => type === 'INT96').map(({ name }) => name));
  return {
    fields: [...own, ...folders.map(constantField)],
    isArchive,
    isInstant: ({ name }) => isArchive || sparkTimes.has(name),
  };
}

function selectGroups(path: string): string {
  return `SELECT DISTINCT row_group_id, row_group_num_rows AS size FROM parquet_metadata(${quoteFileToRead(path)}) ORDER BY 1`;
}

/** The rows of one file by number, from 0. Its methods throw DuckDB's errors. */
export class ParquetFile {
  private constructor(
    private readonly sessions: Sessions,
    private readonly path: string,
    private readonly table: string,
    readonly fields: FileFields,
    private readonly rowCount: number,
  ) {}

  static async open(sessions: Sessions, path: string, folders: readonly FolderField[]): Promise<ParquetFile> {
    const file = quoteFileToRead(path);
    const table = `read_parquet(${file}, hive_partitioning = false)`;
    const fields = await fieldsOf(sessions.asking, path, table, folders);
    // Some writers miscount the footer's total, and the row groups are what is read.
    const [[rowCount]] = await sessions.asking.rows(
      `SELECT coalesce(sum(size), 0)::BIGINT FROM (${selectGroups(path)})`,
    );
    // Under names of our own, no field can hide `file_row_number`.
    const aliases = fields.fields.map(({ sql }) => sql).filter((sql) => /^c\d+$/.test(sql));
    return new ParquetFile(sessions, path, `${table} AS file(${aliases.join(', ')})`, fields, Number(rowCount));
  }

  /** Each frame is valid only until the next is asked for. */
  async *frames(selections: readonly Selection[], firstRow: number): AsyncGenerator<Frame> {
    const { streaming, asking } = this.sessions;
    const columns = selections.map(({ type }, index) => ({ name: `v${index}`, type }));
    const select = `SELECT ${selections.map(({ sql }, index) => `${sql} AS v${index}`).join(', ')} FROM ${this.table}`;
    for (let row = firstRow; row < this.rowCount; ) {
      try {
        for await (const frame of streaming.stream(
          `${select} WHERE file_row_number >= ${row}`,
          columns,
          FRAME_ROWS,
          true,
        )) {
          row += frame.rowCount;
          yield frame;
        }
      } catch {
        // The careful read below meets the same failure.
      }
      if (row >= this.rowCount) return;
      // A stream that fails may just end, and drops the good rows that it had read ahead.
      const end = Math.min(row + CAREFUL_ROWS, await this.groupEndAfter(row));
      const frame = await asking.read(`${select} WHERE file_row_number BETWEEN ${row} AND ${end - 1}`, columns);
      if (frame.rowCount === 0) throw new Error('it has fewer rows than its footer says');
      row += frame.rowCount;
      yield frame;
    }
  }

  /** The given rows, which are in order, as JSON. Where some other field cannot be read, only those of `columns`. */
  async records(rows: readonly number[], columns: readonly ColumnConfig[]): Promise<Map<number, string>> {
    const { fields, table } = this;
    const chosen = `file_row_number BETWEEN ${rows[0]} AND ${rows.at(-1)} AND file_row_number IN (SELECT unnest([${rows.join()}]))`;
    const read = (record: string): Promise<Frame> =>
      this.sessions.asking.read(`SELECT file_row_number, ${record} FROM ${table} WHERE ${chosen}`, RECORD_COLUMNS);
    const { rowCount, vectors } = await read(recordOf(fields, fields.fields, columns)).catch(() =>
      read(recordOf(fields, fieldsInUse(fields, columns), columns)),
    );
    return new Map(
      Array.from({ length: rowCount }, (_, at) => [
        Number(integerAt(vectors[0], at)),
        strictJson(textAt(vectors[1], at)),
      ]),
    );
  }

  private async groupEndAfter(row: number): Promise<number> {
    const groups = await this.sessions.asking.rows(selectGroups(this.path));
    let end = 0;
    for (const [, rowCount] of groups) if (end <= row) end += Number(rowCount);
    return end;
  }
}
