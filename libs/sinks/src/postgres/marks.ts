// A sink's mark is a row of `_tidemark_marks`, in the schema that the sink names, or else the first on the search path:
//
//   table_name  the table's name, as the catalog has it. Version 1 has it as the pipeline spells it, however long.
//   version     of this format
//   owner       the state and the stream whose results the table holds
//   mark        JSON: a `Mark`, and from version 2 a `TableRecord` under `table`

import { checkVersion } from '@tidemark/common';
import type { PostgresSinkConfig } from '@tidemark/pipeline';
import type pg from 'pg';
import type { Mark } from '../sink.ts';
import { exists, qualify, type Table } from './catalog.ts';

const MARKS_TABLE = '_tidemark_marks';
const MARK_VERSION = 2;
const MAX_NAME_BYTES = 63;

/** The table as it was when the mark was written. */
export interface TableRecord {
  oid: string;
  serverStart: string | null;
  hasRows: boolean;
  /** That of `_tidemark_marks`, which changes too if the whole database is restored from a dump. */
  marksOid: string;
  /** The outputs that have a column under each spelling of their name. */
  doubled: string[];
  /** The types of the columns that rows are found by, if those round. A row must be looked for as it was stored. */
  rounding: string;
  windowUnitMicros: number;
}

export interface StoredMark {
  owner: string;
  text: string;
  mark: Mark;
  table?: TableRecord;
  marksOid: string;
}

/** One table's row among the marks. */
export class MarkRow {
  readonly schema?: string;
  readonly marks: string;
  private readonly keys: string[];

  constructor(
    private readonly client: pg.ClientBase,
    config: PostgresSinkConfig,
    private readonly table: Table,
  ) {
    this.schema = config.schema === undefined ? undefined : table.schema;
    this.marks = qualify(this.schema, MARKS_TABLE);
    this.keys = [table.name, ...(Buffer.byteLength(config.table) > MAX_NAME_BYTES ? [config.table] : [])];
  }

  exists(): Promise<boolean> {
    return exists(this.client, this.marks);
  }

  async createTable(): Promise<void> {
    await this.client.query(
      `CREATE TABLE ${this.marks} (table_name text PRIMARY KEY, version integer NOT NULL, owner text NOT NULL, mark text NOT NULL)`,
    );
  }

  async read(locking: 'FOR UPDATE' | '' = ''): Promise<StoredMark | undefined> {
    const sql = `SELECT version, owner, mark, tableoid::text FROM ${this.marks} WHERE table_name = ANY ($1)
      ORDER BY version DESC, table_name LIMIT 1 ${locking}`;
    const [row] = (await this.client.query(sql, [this.keys])).rows;
    if (!row) return undefined;
    checkVersion(`the mark of table ${qualify(this.schema, this.table.name)}`, row.version, MARK_VERSION);
    const { table, ...mark } = JSON.parse(row.mark);
    return { owner: row.owner, text: row.mark, mark, table, marksOid: row.tableoid };
  }

  async write(owner: string, mark: Mark, table: TableRecord): Promise<StoredMark> {
    const text = JSON.stringify({ ...mark, table });
    const values = [this.table.name, MARK_VERSION, owner, text];
    const { rowCount } = await this.client.query(
      `UPDATE ${this.marks} SET table_name = $1, version = $2, owner = $3, mark = $4 WHERE table_name = ANY ($5)`,
      [...values, this.keys],
    );
    if (rowCount === 0) await this.client.query(`INSERT INTO ${this.marks} VALUES ($1, $2, $3, $4)`, values);
    return { owner, text, mark, table, marksOid: table.marksOid };
  }

  async marksOid(): Promise<string> {
    return (await this.client.query('SELECT to_regclass($1)::oid::text AS oid', [this.marks])).rows[0].oid;
  }
}
