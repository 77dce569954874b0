import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { postgresPrograms } from '../../setup/find-programs.mjs';
import { freePort, ServerProcess } from './process.ts';

export const POSTGRES_PASSWORD = 'pg-secret-4417';

export interface PostgresServer {
  port: number;
  url: string;
  process: ServerProcess;
  /** One statement, on a connection of its own. Numbers come back as numbers, and times as ISO text. */
  query(sql: string, values?: unknown[]): Promise<Record<string, unknown>[]>;
  stop(): Promise<void>;
}

/** PostgreSQL refuses to run as root. */
function unprivileged(): { uid: number; gid: number } | undefined {
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  return process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
}

function parserFor(type: number): (text: string) => unknown {
  const { INT8, NUMERIC, TIMESTAMPTZ } = pg.types.builtins;
  if (type === INT8 || type === NUMERIC) return Number;
  return type === TIMESTAMPTZ ? (text) => new Date(text).toISOString() : pg.types.getTypeParser(type);
}

export async function startPostgres(): Promise<PostgresServer> {
  const programs = postgresPrograms();
  if (!programs) throw new Error('PostgreSQL is not installed; `npm test` installs it.');
  const directory = mkdtempSync(join(tmpdir(), 'tidemark-postgres-'));
  const user = unprivileged();
  if (user) chownSync(directory, user.uid, user.gid);
  writeFileSync(join(directory, 'password'), POSTGRES_PASSWORD, { mode: 0o644 });
  const options = { ...user, cwd: directory, env: { ...process.env, LC_ALL: 'C', TZ: 'UTC' } };
  const setup = [
    '-D',
    'data',
    '-U',
    'tester',
    '--pwfile=password',
    '--auth=scram-sha-256',
    '--encoding=UTF8',
    '--no-sync',
  ];
  execFileSync(join(programs, 'initdb'), setup, { ...options, stdio: 'pipe' });

  const port = await freePort();
  const args = ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', '', '-c', 'logging_collector=off'];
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
    stop: () => server.end('SIGQUIT').then(() => rmSync(directory, { recursive: true, force: true })),
  };
}
