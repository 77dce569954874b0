import { randomBytes } from 'node:crypto';
import pg from 'pg';
import { onTestFinished } from 'vitest';

async function run(url, sql) {
  const client = new pg.Client({ connectionString: url, types: { getTypeParser: () => String } });
  client.on('error', () => {});
  await client.connect();
  try {
    await client.query("SET TimeZone = 'UTC'");
    return await client.query({ text: sql, rowMode: 'array' });
  } finally {
    await client.end();
  }
}

/** A database of one test's own, which can go back in time. */
export async function createDatabase(server, setup = '') {
  const name = `db_${randomBytes(6).toString('hex')}`;
  const url = Object.assign(new URL(server.url), { pathname: name }).href;
  const drop = (database) => server.query(`DROP DATABASE IF EXISTS ${database} WITH (FORCE)`);
  await server.query(`CREATE DATABASE ${name}`);
  onTestFinished(() => drop(name).then(() => drop(`${name}_copy`)));
  await run(url, setup);
  return {
    url,
    sink: (table, keys = {}) => ({ type: 'postgres', url, table, ...keys }),
    run: (sql) => run(url, sql),
    /** Each row as psql prints it, in sorted order. */
    rows: async (sql) => (await run(url, sql)).rows.map((row) => row.join('|')).sort(),
    /** Copies the database's files, as a base backup does, so its tables keep their OIDs. */
    backUp: async () => {
      await server.query(`ALTER DATABASE ${name} ALLOW_CONNECTIONS false`);
      await server.query(`SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '${name}'`);
      await server.query(`CREATE DATABASE ${name}_copy TEMPLATE ${name}`);
      await server.query(`ALTER DATABASE ${name} ALLOW_CONNECTIONS true`);
    },
    restore: () => drop(name).then(() => server.query(`CREATE DATABASE ${name} TEMPLATE ${name}_copy`)),
    recreate: () => drop(name).then(() => server.query(`CREATE DATABASE ${name}`)),
  };
}
