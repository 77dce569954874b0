import { RunError } from '@tidemark/common';
import { type Cell, type ColumnType, FrameBuilder, jsonRowWriter, storagesOf } from '@tidemark/formats';
import type { PostgresSinkConfig } from '@tidemark/pipeline';
import { type QueryPlan, quoteName } from '@tidemark/sql';
import pg from 'pg';
import { feedOf, labelOf, ownerOf, topicOf } from '../describe.ts';
import { directionSql, type OrderTerm, type Page, type PageRange } from '../page.ts';
import type { Mark } from '../sink.ts';
import { findTables, qualify } from './catalog.ts';
import { bindColumns } from './columns.ts';
import { loadedSql, postgresType } from './conversions.ts';
import { MarkRow } from './marks.ts';
import { hasLostRows } from './table-setup.ts';

const MAX_CONNECTIONS = 4;
const CONNECT_TIMEOUT_MS = 3000;
const QUERY_TIMEOUT_MS = 10_000;
/** One snapshot gives the page, the total and the mark. The settings fix the text of values, whatever the server's. */
const BEGIN = `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL statement_timeout = ${QUERY_TIMEOUT_MS};
  SET LOCAL TimeZone = 'UTC'; SET LOCAL IntervalStyle = 'postgres'; SET LOCAL extra_float_digits = 3`;
/** How DuckDB stores an infinite time. */
const INFINITE = { timestamp: 2n ** 63n - 1n, date: 2n ** 31n - 1n };

/** Text that `cellOf` reads. */
function textSql(value: string, type: ColumnType): string {
  if (type.kind === 'timestamp') return `round(extract(epoch FROM ${value})::numeric * 1000000)::text`;
  if (type.kind === 'date') return `round(extract(epoch FROM ${value})::numeric / 86400)::text`;
  if (type.kind === 'blob') return `encode(${value}, 'hex')`;
  return type.sql === 'INTERVAL' ? `replace(${value}::text, ' mon', ' month')` : `${value}::text`;
}

function cellOf({ kind }: ColumnType, text: string | null): Cell | string {
  if (text === null) return null;
  switch (kind) {
    case 'boolean':
      return Number(text === 'true');
    case 'integer':
    case 'decimal':
      return BigInt(text.replace('.', ''));
    case 'double':
      return Number(text);
    case 'date':
    case 'timestamp':
      return BigInt(text.replace('Infinity', String(INFINITE[kind])));
    case 'blob':
      return Buffer.from(text, 'hex');
    default:
      return text;
  }
}

/** Reads pages of the table that a Postgres sink keeps, with each value as the store would give it. */
export class TableReader {
  readonly label: string;
  private readonly pool: pg.Pool;

  constructor(
    private readonly config: PostgresSinkConfig,
    private readonly query: QueryPlan,
  ) {
    this.label = labelOf(config);
    this.pool = new pg.Pool({
      connectionString: config.url,
      max: MAX_CONNECTIONS,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: QUERY_TIMEOUT_MS,
      fallback_application_name: 'tidemark',
    });
    // A broken connection shows in the failure of the query that meets it.
    this.pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}));
  }

  /** With a `storeId`, refuses the results of any other state. */
  async page(order: readonly OrderTerm[], range: PageRange, storeId: string | undefined): Promise<Page> {
    const client = await this.pool.connect();
    try {
      await client.query(BEGIN);
      const table = await this.locate(client, storeId);
      const { lacksResults, hasRefusedRows } = table.mark;
      const [{ total }] = (await client.query(`SELECT count(*) AS total FROM ${table.name}`)).rows;
      const rows = await this.readRows(client, table, order, range);
      await client.query('COMMIT');
      client.release();
      return {
        rows,
        total: Number(total),
        isComplete: !lacksResults && !hasRefusedRows && this.config.retentionMs === undefined,
      };
    } catch (error) {
      // Ending the connection ends its transaction.
      client.release(true);
      throw error;
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }

  /** The table's name, its mark, and each output as an expression of the query's own type. */
  private async locate(
    client: pg.PoolClient,
    storeId: string | undefined,
  ): Promise<{ name: string; mark: Mark; values: string[] }> {
    const { config, query } = this;
    const [table] = await findTables(client, config);
    if (!table) throw new RunError('it does not exist');
    const markRow = new MarkRow(client, config, table);
    const stored = (await markRow.exists()) ? await markRow.read() : undefined;
    if (!stored || (await hasLostRows(client, table, query, stored))) throw new RunError('the sink has yet to fill it');
    if (storeId !== undefined && stored.owner !== ownerOf(storeId, topicOf(feedOf(config, query), query)))
      throw new RunError('it holds the results of another query or another state');
    const values = bindColumns(table, query, stored.table?.doubled).map((binding, output) => {
      const { name, type } = query.output[output];
      if (!binding) throw new RunError(`it has no column "${name}"`);
      return `(${loadedSql(`t.${quoteName(binding.column.name)}`, type, binding.column)})`;
    });
    return { name: qualify(table.schema, table.name), mark: stored.mark, values };
  }

  private async readRows(
    client: pg.PoolClient,
    { name, values }: { name: string; values: readonly string[] },
    order: readonly OrderTerm[],
    range: PageRange,
  ): Promise<string[]> {
    const { output } = this.query;
    const terms = order.map((term) => {
      const type = postgresType(output[term.column].type);
      // By bytes, as in the store and in Redis, and not by the database's language.
      return `${values[term.column]}${type === 'text' ? ' COLLATE "C"' : ''} ${directionSql(term)}`;
    });
    const { rows } = await client.query<(string | null)[]>({
      text: `SELECT ${output.map(({ type }, column) => textSql(values[column], type)).join(', ')}
        FROM ${name} t ORDER BY ${[...terms, 't.tableoid', 't.ctid'].join(', ')} LIMIT $1 OFFSET $2`,
      values: [range.limit, range.offset],
      rowMode: 'array',
    });
    const frame = new FrameBuilder(storagesOf(output));
    for (const texts of rows) frame.appendValues(texts.map((text, column) => cellOf(output[column].type, text)));
    const write = jsonRowWriter(output);
    return rows.map((_, row) => write(frame, row));
  }
}
