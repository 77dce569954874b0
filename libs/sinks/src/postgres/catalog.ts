// Finds a sink's table in Postgres's catalog, and says what it is like.

import type { PostgresSinkConfig } from '@tidemark/pipeline';
import { quoteName } from '@tidemark/sql';
import type pg from 'pg';

export interface TableColumn {
  name: string;
  /** The type beneath any domains, as SQL and with its size, such as `numeric(10,2)`. */
  type: string;
  unsizedType: string;
  /** As `pg_attribute.atttypmod`, or -1. */
  typmod: number;
  isEnum: boolean;
  domain: string | null;
  isGenerated: boolean;
  /** Its collation holds some different texts equal. */
  isInsensitive: boolean;
}

export interface Table {
  oid: string;
  schema: string;
  name: string;
  /** It is a view, or its rows may be in partitions or children. */
  isComposite: boolean;
  /** Given for an unlogged table, which a crash or a failover empties. */
  serverStart: string | null;
  isReadable: boolean;
  columns: TableColumn[];
  /** Those over plain columns and all rows. An arbiter is one that `ON CONFLICT` can use. */
  indexes: { columns: string[]; isArbiter: boolean }[];
}

const COLUMNS_SQL = `SELECT attname AS name, format_type(base.oid, base.typmod) AS type,
    format_type(base.oid, -1) AS "unsizedType", base.typmod, base.typtype = 'e' AS "isEnum",
    (SELECT typname FROM pg_type WHERE oid = atttypid AND typtype = 'd') AS domain,
    coalesce(to_jsonb(a) ->> 'attgenerated', '') <> '' AS "isGenerated",
    EXISTS (SELECT FROM pg_collation l WHERE oid = attcollation AND to_jsonb(l) ->> 'collisdeterministic' = 'false')
      AS "isInsensitive"
  FROM pg_attribute a, LATERAL (
    WITH RECURSIVE types (oid, typmod) AS (
      SELECT atttypid, atttypmod
      UNION ALL SELECT typbasetype, typtypmod FROM types JOIN pg_type USING (oid) WHERE typtype = 'd')
    SELECT oid, typmod, typtype FROM types JOIN pg_type USING (oid) WHERE typtype <> 'd') base
  WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`;

const INDEXES_SQL = `SELECT indisunique AND indimmediate AS "isArbiter",
    ARRAY(SELECT attname FROM pg_attribute WHERE attrelid = c.oid AND attnum = ANY (indkey[0:indnkeyatts - 1])) AS columns
  FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indpred IS NULL AND indexprs IS NULL ORDER BY indexrelid`;

const TABLES_SQL = `SELECT c.oid::text, nspname AS schema, relname AS name,
    relkind <> 'r' OR relhassubclass AS "isComposite",
    CASE WHEN relpersistence = 'u' THEN extract(epoch FROM pg_postmaster_start_time())::text END AS "serverStart",
    has_table_privilege(c.oid, 'SELECT') AS "isReadable",
    (SELECT coalesce(json_agg(found), '[]') FROM (${COLUMNS_SQL}) found) AS columns,
    (SELECT coalesce(json_agg(found), '[]') FROM (${INDEXES_SQL}) found) AS indexes
  FROM unnest($1::text[]) WITH ORDINALITY AS spellings (spelling, place)
  JOIN pg_class c ON c.oid = to_regclass(spelling) JOIN pg_namespace n ON n.oid = relnamespace ORDER BY place`;

/** What Postgres makes of a name that is written without quotes. */
export function foldName(name: string): string {
  return name.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

function spellings(name: string): string[] {
  return [...new Set([name, foldName(name)])];
}

export function qualify(schema: string | undefined, name: string): string {
  return `${schema === undefined ? '' : `${quoteName(schema)}.`}${quoteName(name)}`;
}

/** The tables that the sink's names may mean. That with the exact spelling comes first. */
export async function findTables(client: pg.ClientBase, { schema, table }: PostgresSinkConfig): Promise<Table[]> {
  const schemas = schema === undefined ? [undefined] : spellings(schema);
  const names = schemas.flatMap((one) => spellings(table).map((name) => qualify(one, name)));
  return (await client.query<Table>(TABLES_SQL, [names])).rows;
}

export async function findSchema(client: pg.ClientBase, schema: string): Promise<string | undefined> {
  const { rows } = await client.query('SELECT nspname FROM pg_namespace WHERE nspname = ANY ($1)', [spellings(schema)]);
  return spellings(schema).find((name) => rows.some(({ nspname }) => nspname === name));
}

export async function exists(client: pg.ClientBase, qualifiedName: string): Promise<boolean> {
  return (await client.query('SELECT WHERE to_regclass($1) IS NOT NULL', [qualifiedName])).rowCount === 1;
}

export function indexesOn({ indexes }: Table, names: readonly string[]): Table['indexes'] {
  return indexes.filter(({ columns }) => columns.length === names.length && names.every((n) => columns.includes(n)));
}
