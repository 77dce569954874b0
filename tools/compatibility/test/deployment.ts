import { randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { freePort, Project, startPostgres, startRedis } from '@tidemark/testing';
import { Redis } from 'ioredis';
import pg from 'pg';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';

/** One Postgres for the file, in which each test gets a database. */
export function sharedPostgres() {
  const postgres = {};
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.stop?.());
  return postgres;
}

/** Every file below a folder with its bytes, but for locks. */
export function filesIn(project, folder) {
  const isData = (name) => statSync(project.path(name)).isFile() && !name.endsWith('lock');
  const names = project.files(folder).filter(isData);
  return Object.fromEntries(names.map((name) => [name, readFileSync(project.path(name), 'base64')]));
}

/** Every key that matches, with its dump. */
export async function keysIn(redis, pattern) {
  const keys = (await redis.keys(pattern)).sort();
  return Promise.all(keys.map(async (key) => [key, (await redis.dumpBuffer(key)).toString('base64')]));
}

/** A user's folder, with the servers and flags that its commands use. */
export class Deployment extends Project {
  env = {};
  /** Say where the state is. */
  flags = ['--data-dir', 'state'];

  async startRedis() {
    const server = await startRedis();
    this.redis = new Redis(server.url, { protocol: 2 });
    onTestFinished(() => {
      this.redis.disconnect();
      return server.stop();
    });
    this.env.REDIS_URL = server.url;
  }

  async createDatabase(postgres) {
    const url = new URL(postgres.url);
    url.pathname = `frozen_${randomBytes(6).toString('hex')}`;
    await postgres.query(`CREATE DATABASE ${url.pathname.slice(1)}`);
    this.env.DATABASE_URL = url.href;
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

  /** Starts a command that serves HTTP, and waits until it is ready. */
  async serve(command, env = {}) {
    const port = await freePort();
    const running = this.start([command, 'pipeline.yaml', ...this.flags, '--port', String(port)], env);
    const origin = `http://127.0.0.1:${port}`;
    const isReady = async () => (await fetch(`${origin}/readyz`).catch(() => {}))?.ok;
    await expect.poll(async () => running.status !== undefined || (await isReady())).toBe(true);
    expect(running.status, running.stderr).toBeUndefined();
    const post = (route, body = {}, headers = {}) =>
      fetch(`${origin}/v1/pipelines/frozen/${route}`, {
        method: 'POST',
        body: JSON.stringify(body),
        headers: { 'content-type': 'application/json', ...headers },
      });
    return { post, stop: async () => expect((await running.stop()).status, running.stderr).toBe(0) };
  }

  /** Runs with --out, and returns one query's table. */
  async table(query, until = '--once') {
    await this.run(until, '--out', 'out');
    return this.rows(`out/${query}.jsonl`);
  }
}
