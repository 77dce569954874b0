import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Project, startPostgres, startRedis } from '@tidemark/testing';
import { Redis } from 'ioredis';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';

export const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));
export const RELEASES = readdirSync(FIXTURES).filter((name) => !name.startsWith('.'));

/** One Postgres for the file, in which each fixture gets a database. */
export function sharedPostgres() {
  const postgres = { databaseCount: 0 };
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.stop?.());
  return postgres;
}

/** A copy of what a release left behind, in another folder and on other servers. */
export class Frozen extends Project {
  env = {};
  /** Say where the state is. */
  flags = ['--data-dir', 'state'];

  constructor(release, scenario) {
    super();
    cpSync(join(FIXTURES, release, scenario), this.directory, { recursive: true });
    this.pipeline = JSON.parse(this.read('pipeline.yaml'));
  }

  static async open(release, scenario, { postgres = undefined, keepsKey = (_key) => true } = {}) {
    const frozen = new Frozen(release, scenario);
    if (existsSync(frozen.path('redis.txt'))) await frozen.loadRedis(keepsKey);
    if (postgres) await frozen.loadPostgres(postgres);
    return frozen;
  }

  async loadRedis(keepsKey) {
    const server = await startRedis();
    this.redis = new Redis(server.url, { protocol: 2 });
    onTestFinished(() => {
      this.redis.disconnect();
      return server.stop();
    });
    this.env.REDIS_URL = server.url;
    for (const [, dump, key] of this.read('redis.txt').matchAll(/^(\S+) (.*)$/gm))
      if (keepsKey(key)) await this.redis.restore(key, 0, Buffer.from(dump, 'base64'));
  }

  async loadPostgres(postgres) {
    const url = new URL(postgres.url);
    url.pathname = `frozen_${process.pid}_${++postgres.databaseCount}`;
    await postgres.query(`CREATE DATABASE ${url.pathname.slice(1)}`);
    this.env.DATABASE_URL = url.href;
    await this.sql(this.read('postgres.sql'));
  }

  async sql(text) {
    const { INT8, NUMERIC, TIMESTAMPTZ } = pg.types.builtins;
    const parsers = { [INT8]: Number, [NUMERIC]: Number, [TIMESTAMPTZ]: (time) => new Date(time).toISOString() };
    const types = { getTypeParser: (type) => parsers[type] ?? pg.types.getTypeParser(type) };
    const client = new pg.Client({ connectionString: this.env.DATABASE_URL, types });
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }

  /** From now on, commands use the state in Redis. */
  onRedis() {
    this.flags.push('--redis', this.env.REDIS_URL);
    return this;
  }

  start(args, env = {}) {
    return super.start(args, { ...this.env, ...env });
  }

  run(...args) {
    return this.tidemark('run', 'pipeline.yaml', ...this.flags, ...args);
  }

  /** Runs with --out, and returns one query's table. */
  async table(query, until = '--once') {
    await this.run(until, '--out', 'out');
    return this.rows(`out/${query}.jsonl`);
  }
}
