import { codeOf, messageOf, RunError, withoutSecrets } from '@tidemark/common';
import pg from 'pg';

/** The format of a row. A release reads rows of this version and earlier ones, and leaves later ones as they are. */
export const ROW_VERSION = 1;

const CONNECT_TIMEOUT_MS = 5000;
const QUERY_TIMEOUT_MS = 30_000;
const MAX_CONNECTIONS = 4;
/** An arbitrary number. Two processes that create a table at once can collide, even with IF NOT EXISTS. */
const SETUP_LOCK = 0x7461_736b;
const UNDEFINED_TABLE = '42P01';

// One message is one transaction. `json`, unlike `jsonb`, keeps the text as it is: digits, order and \u0000.
const CREATE_TABLE = `
  SELECT pg_advisory_xact_lock(${SETUP_LOCK});
  CREATE TABLE IF NOT EXISTS tidemark_tasks (
    id           bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    version      integer NOT NULL,
    namespace    text NOT NULL,
    pipeline     text NOT NULL,
    kind         text NOT NULL,
    parameters   json NOT NULL,
    status       text NOT NULL DEFAULT 'queued',
    attempts     integer NOT NULL DEFAULT 0,
    failures     integer NOT NULL DEFAULT 0,
    runner       text,
    error        text,
    results      json,
    due_at       timestamptz DEFAULT now(),
    submitted_at timestamptz NOT NULL DEFAULT now(),
    started_at   timestamptz,
    finished_at  timestamptz
  );
  CREATE INDEX IF NOT EXISTS tidemark_tasks_listed ON tidemark_tasks (namespace, pipeline, id);
  CREATE INDEX IF NOT EXISTS tidemark_tasks_unfinished ON tidemark_tasks (namespace, pipeline, id)
    WHERE due_at IS NOT NULL`;

/** Connections to the database of the task table, which is created when a statement finds it missing. */
export class TaskDatabase {
  private readonly pool: pg.Pool;

  constructor(private readonly url: string) {
    this.pool = new pg.Pool({
      connectionString: url,
      max: MAX_CONNECTIONS,
      connectionTimeoutMillis: CONNECT_TIMEOUT_MS,
      query_timeout: QUERY_TIMEOUT_MS,
      keepAlive: true,
      fallback_application_name: 'tidemark',
    });
    // The pool drops an idle connection that breaks, and the next statement makes another.
    this.pool.on('error', () => {});
  }

  async rows<Row extends pg.QueryResultRow>(sql: string, values: unknown[]): Promise<Row[]> {
    const query = async (): Promise<Row[]> => (await this.pool.query<Row>(sql, values)).rows;
    try {
      return await query().catch(async (error) => {
        if (codeOf(error) !== UNDEFINED_TABLE) throw error;
        await this.pool.query(CREATE_TABLE);
        return query();
      });
    } catch (error) {
      throw new RunError(
        `cannot use the task table in ${withoutSecrets(this.url)}: ${messageOf(error)}.`,
        'Check that Postgres is running, and that `tasks.url` is right.',
      );
    }
  }

  close(): Promise<void> {
    return this.pool.end();
  }
}
