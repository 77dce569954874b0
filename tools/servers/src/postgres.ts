import { rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { postgresPrograms } from '../../setup/find-programs.mjs';
import { copyTemplate, POSTGRES_PASSWORD } from './postgres-template.ts';
import { freePort, ServerProcess } from './process.ts';

export { POSTGRES_PASSWORD };

export interface PostgresServer {
  port: number;
  url: string;
  process: ServerProcess;
  /** One statement, on a connection of its own. Numbers come back as numbers, and times as ISO text. */
  query(sql: string, values?: unknown[]): Promise<Record<string, unknown>[]>;
  stop(): Promise<void>;
}

function parserFor(type: number): (text: string) => unknown {
  const { INT8, NUMERIC, TIMESTAMPTZ } = pg.types.builtins;
  if (type === INT8 || type === NUMERIC) return Number;
  return type === TIMESTAMPTZ ? (text) => new Date(text).toISOString() : pg.types.getTypeParser(type);
}

export async function startPostgres(): Promise<PostgresServer> {
  const programs = postgresPrograms();
  if (!programs) throw new Error('PostgreSQL is not installed; `npm test` installs it.');
  const options = copyTemplate(programs);
  const port = await freePort();
  // A killed server loses nothing without fsync. Only a crash of the machine would.
  const settings = ['-c', 'logging_collector=off', '-c', 'fsync=off'];
  const args = ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', '', ...settings];
  const server = new ServerProcess(join(programs, 'postgres'), args, /ready to accept connections/, options);
  await server.start();
  const url = `postgres://tester:${POSTGRES_PASSWORD}@127.0.0.1:${port}/postgres`;
  return {
    port,
    url,
    process: server,
    query: async (sql, values) => {
      const client = new pg.Client({ connectionString: url, types: { getTypeParser: parserFor } });
      client.on('error', () => {});
      await client.connect();
      return (await client.query(sql, values).finally(() => client.end())).rows;
    },
    stop: () => server.end('SIGQUIT').then(() => rmSync(options.cwd, { recursive: true, force: true })),
  };
}
