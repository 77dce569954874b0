import type { Column, ColumnType } from '@tidemark/formats';
import { BOOLEAN, DOUBLE, decimalType, FrameBuilder, LONG, STRING, TIMESTAMP } from '@tidemark/formats';
import type { TableConfig } from '@tidemark/pipeline';
import { type DuckConnection, quoteName } from '@tidemark/sql';
import pg from 'pg';
import type { Relation } from './relation.ts';

const STAGING_TABLE = '__staged';
const CONNECT_TIMEOUT_MS = 5000;
const QUERY_TIMEOUT_MS = 60_000;
const { BOOL, INT2, INT4, INT8, FLOAT4, FLOAT8, NUMERIC, DATE, TIMESTAMP: PLAIN_TIME, TIMESTAMPTZ } = pg.types.builtins;
const TYPES = new Map<number, ColumnType>([
  [BOOL, BOOLEAN],
  [INT2, LONG],
  [INT4, LONG],
  [INT8, LONG],
  [FLOAT4, DOUBLE],
  [FLOAT8, DOUBLE],
  [DATE, TIMESTAMP],
  [PLAIN_TIME, TIMESTAMP],
  [TIMESTAMPTZ, TIMESTAMP],
]);
/** For a numeric column that declares no precision, or more than DuckDB has. */
const ANY_NUMERIC = decimalType(38, 12);

/** Any other type arrives as its text. */
function typeOf({ dataTypeID, dataTypeModifier }: pg.FieldDef): ColumnType {
  if (dataTypeID !== NUMERIC) return TYPES.get(dataTypeID) ?? STRING;
  // The modifier is four more than the precision in its upper half and the scale in its lower.
  const [precision, scale] = [(dataTypeModifier - 4) >> 16, (dataTypeModifier - 4) & 0xffff];
  return precision >= 1 && precision <= 38 && scale <= precision ? decimalType(precision, scale) : ANY_NUMERIC;
}

/** Copies the table into the session as text, which loses no digit. */
export async function postgresRelation(
  { url, schema, table }: Extract<TableConfig['origin'], { type: 'postgres' }>,
  connection: DuckConnection,
  wanted: readonly Column[] | undefined,
  withoutRows: boolean,
): Promise<Relation> {
  const client = new pg.Client({
    connectionString: url,
    connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
    query_timeout: QUERY_TIMEOUT_MS,
  });
  // A lost connection also fails the query in progress.
  client.on('error', () => {});
  try {
    await client.connect();
    await client.query("SET DateStyle = 'ISO'; SET TimeZone = 'UTC'");
    const name = [schema, table].flatMap((part) => (part === undefined ? [] : [quoteName(part)])).join('.');
    const { fields: all } = await client.query(`SELECT * FROM ${name} LIMIT 0`);
    const isWanted = (field: pg.FieldDef): boolean =>
      wanted?.some((column) => column.name.toLowerCase() === field.name.toLowerCase()) ?? true;
    const fields = all.filter(isWanted);
    const text = `SELECT ${fields.map((field) => `${quoteName(field.name)}::text`).join(', ')} FROM ${name}${withoutRows ? ' LIMIT 0' : ''}`;
    const texts = new FrameBuilder(fields.map(() => 'bytes'));
    for (const row of (await client.query<(string | null)[]>({ text, rowMode: 'array' })).rows) texts.appendValues(row);
    if (fields.length > 0)
      await connection.load(
        STAGING_TABLE,
        fields.map((field) => ({ name: field.name, type: STRING })),
        [texts],
      );
    return { from: STAGING_TABLE, columns: all.map((field) => ({ name: field.name, type: typeOf(field) })) };
  } finally {
    await client.end();
  }
}
