// Every service as a real process, on real Redis and Postgres, under a steady load of files and HTTP requests.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  at,
  comparable,
  freePort,
  Project,
  randomFrom,
  readParquet,
  SEED,
  startPostgres,
  startRedis,
  startReplicatedCluster,
  toLines,
} from '@tidemark/testing';
import { expect, onTestFinished } from 'vitest';

const W = 'FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const QUERIES = {
  uv: { sql: `SELECT window_start, approx_count_distinct(who) AS uv, count(*) AS pv ${W}` },
  top: { mode: 'update', sql: `SELECT window_start, page, count(*) AS pv ${W} ORDER BY pv DESC LIMIT 3` },
  totals: { sql: 'SELECT page, count(*) AS pv FROM events GROUP BY page' },
  rare: { sql: "SELECT who, ts FROM events WHERE page = '/7'" },
  visits: {
    sql: 'SELECT page, window_start, window_end, count(*) AS pv FROM session(events, INTERVAL 2 SECOND) GROUP BY ALL',
  },
  sliding: {
    sql: 'SELECT window_start, count(*) AS pv FROM hop(events, INTERVAL 30 SECOND, INTERVAL 10 SECOND) GROUP BY ALL',
  },
  // The events are dealt out by `who`, so they reach the join through the relay, as sealed windows reach `peaks`.
  attributed: {
    sql: `SELECT v.who, v.ts, o.id FROM (FROM events WHERE page IN ('/5', '/6')) v LEFT JOIN orders o
      ON o.page = v.page AND o.ts BETWEEN v.ts AND v.ts + INTERVAL 2 SECOND`,
  },
  peaks: {
    sql: 'SELECT window_start, max(pv) AS peak, sum(pv) AS pv FROM tumble(uv, INTERVAL 20 SECOND) GROUP BY ALL',
  },
};
const ORDERS = {
  source: { type: 'files', path: 'orders', max_files_per_trigger: 1 },
  schema: { id: 'long', page: 'string', ts: 'timestamp' },
  time: { column: 'ts', watermark: '5s' },
};
export const FILES = ['files.yaml', 'pushed.yaml'];
/** Far enough ahead to seal every other window. */
const LAST_TIME = at(100_000);
/** A steady flood would give a slow machine ever more to work off, so input comes in bursts, with a trickle between. */
const BURST = { batches: 2, gapMs: 60 };
const TRICKLE_MS = 3000;
const RETRY_MS = 100;
const BATCH_EVENTS = 150;
const BATCH_ORDERS = 3;
const PUSHED_QUERIES = ['uv', 'totals', 'rare'];

function pipelineOf(name, postgresUrl, partitions) {
  const isPushed = name === 'pushed';
  const sinksOf = (query) => [
    { type: 'postgres', url: postgresUrl, table: `${name}_${query}` },
    { type: 'parquet', path: `output/${name}_${query}`, roll: { age: '300ms' } },
  ];
  const queries = Object.entries(QUERIES).filter(([query]) => !isPushed || PUSHED_QUERIES.includes(query));
  const events = {
    source: isPushed ? { type: 'http' } : { type: 'files', path: 'files', max_files_per_trigger: 1 },
    schema: { who: 'string', page: 'string', ts: 'timestamp' },
    // A retried request has no fixed place among the markers, so no pushed event may come near being late.
    time: { column: 'ts', watermark: isPushed ? '1m' : '5s' },
    partition_by: 'who',
    // Pushed events have no fixed order, so which of them came first could not be foretold.
    ...(!isPushed && {
      dedupe: { key: ['who', 'page'], within: '20s' },
      blocklist: { key: 'who', window: '10s', limit: 3, sinks: sinksOf('_blocklist').slice(0, 1) },
    }),
    archive: { path: `output/${name}_archive`, roll: { age: '1s' } },
  };
  return {
    name,
    streams: { events, ...(!isPushed && { orders: ORDERS }) },
    partitions,
    checkpoints: { interval: '2s' },
    queries: Object.fromEntries(queries.map(([query, keys]) => [query, { ...keys, sinks: sinksOf(query) }])),
  };
}

/** The first rows that two sorted lists do not have equally often. A diff of the whole lists would take minutes. */
function differences(actual, expected) {
  const surplus = new Map();
  for (const row of actual) surplus.set(row, (surplus.get(row) ?? 0) + 1);
  for (const row of expected) surplus.set(row, (surplus.get(row) ?? 0) - 1);
  return [...surplus].filter(([, count]) => count !== 0).slice(0, 20);
}

export class Rig {
  services = { gateway: [], worker: [], sealer: [], sink: [], admin: [] };
  /** The statuses with which requests were refused. */
  refusals = new Set();
  /** How often the sender was told of a loss, and restored the pipeline. Only `mayRestore` lets it. */
  restores = 0;
  mayRestore = false;
  private batches = [];
  private acknowledgedAtMs = [];
  private sent = 0;
  private burstLeft = 0;
  private isLoading = true;

  /** With `isCluster`, Redis is three masters with a replica each. `flags` go to every service. */
  static async start({ isCluster = false, flags = [], partitions = 2 } = {}) {
    const [redis, postgres] = await Promise.all([
      isCluster ? startReplicatedCluster() : startRedis(['--appendonly', 'yes']),
      startPostgres(),
    ]);
    const rig = Object.assign(new Rig(), { redis, postgres, flags });
    onTestFinished(async () => {
      rig.isLoading = false;
      rig.isOver = true;
      await Promise.all([redis.stop(), postgres.stop()]);
    });
    rig.pipelines = ['files', 'pushed'].map((name) => pipelineOf(name, postgres.url, partitions));
    rig.project = new Project({
      'files.yaml': rig.pipelines[0],
      'pushed.yaml': rig.pipelines[1],
      'files/.keep': '',
      'orders/.keep': '',
    });
    for (const { streams, queries, ...keys } of rig.pipelines)
      rig.project.write(`calm-${keys.name}.yaml`, {
        ...keys,
        streams: { ...streams, events: { ...streams.events, archive: undefined } },
        queries: { ...queries, archived: { sql: 'FROM events' } },
      });
    return rig;
  }

  /** Starts services, by their roles, and waits until they are ready. */
  async add(roles, { redisPort = undefined } = {}) {
    const started = roles.split(' ').map(async (role) => {
      const port = await freePort();
      const service = this.project.start([role, ...FILES, '--port', String(port), ...this.flags], {
        TIDEMARK_REDIS_URL: redisPort ? `redis://127.0.0.1:${redisPort}` : this.redis.url,
      });
      service.url = `http://127.0.0.1:${port}`;
      const isReady = async () => (await fetch(`${service.url}/readyz`)).ok;
      await expect.poll(async () => service.status !== undefined || (await isReady())).toBe(true);
      expect(service.status, service.stderr).toBeUndefined();
      this.services[role].push(service);
      return service;
    });
    return Promise.all(started);
  }

  async status(pipeline = 'files') {
    return (await fetch(`${this.services.admin[0].url}/v1/pipelines/${pipeline}`)).json();
  }

  startLoad() {
    this.loading = Promise.all([this.writeFiles(), this.sendRequests()]);
  }

  /** Waits until both pipelines have put more events into Postgres, so that the next fault strikes work in progress. */
  async progress() {
    const counted = async (name) =>
      (await this.postgres.query(`SELECT coalesce(sum(pv), 0) AS n FROM ${name}_totals`).catch(() => [{ n: 0 }]))[0].n;
    const goals = await Promise.all(
      ['files', 'pushed'].map(async (name) => [name, (await counted(name)) + BATCH_EVENTS]),
    );
    this.burst();
    for (const [name, goal] of goals) await expect.poll(() => counted(name), { interval: 200 }).toBeGreaterThan(goal);
    this.burst();
  }

  /** Sends the next few batches at once. */
  burst() {
    this.burstLeft = BURST.batches;
  }

  /** Waits, under load, until a request is refused with this status. */
  async refusal(status) {
    this.refusals.clear();
    this.burst();
    await expect.poll(() => this.refusals).toContain(status);
  }

  /** Has the client send every request again, as it must after a restore. */
  resendAll() {
    this.sent = 0;
    this.resends = (this.resends ?? 0) + 1;
  }

  /** Ends the load, and waits until the sinks hold exactly what one undisturbed process gives for it. */
  async expectUndisturbedResults() {
    this.isLoading = false;
    await this.loading;
    for (const { name } of this.expected ? [] : this.pipelines)
      await this.project.tidemark(
        'run',
        `calm-${name}.yaml`,
        '--once',
        ...(name === 'pushed' ? ['--input', name] : []),
        '--data-dir',
        'calm',
        '--out',
        `expected/${name}`,
      );
    const tables = this.pipelines.flatMap(({ name, queries }) =>
      Object.keys(queries).map((query) => ({ name, query })),
    );
    this.expected = true;
    const { duplicates, blocked } = JSON.parse(this.project.read('expected/files/summary.json'));
    expect(Math.min(duplicates, blocked)).toBeGreaterThan(0);
    await expect
      .poll(async () => comparable(await this.postgres.query('SELECT * FROM files__blocklist')), { interval: 200 })
      .toEqual(comparable(this.project.rows('expected/files/_blocklist.jsonl')));
    for (const { name, query } of tables) {
      const rows = this.project.rows(`expected/${name}/${query}.jsonl`);
      const expected = comparable(rows);
      // Parquet gets a window only once it is sealed.
      const sealed = comparable(rows.filter(({ window_start }) => window_start !== LAST_TIME));
      expect(expected.length).toBeGreaterThan(0);
      const options = { interval: 200, timeout: 45_000, message: `${name}_${query}` };
      await expect
        .poll(async () => comparable(await this.postgres.query(`SELECT * FROM ${name}_${query}`)), options)
        .toEqual(expected);
      await expect
        .poll(async () => comparable(await readParquet(this.project.path(`output/${name}_${query}`))), options)
        .toEqual(sealed);
    }
    for (const { name } of this.pipelines) {
      const archived = async () =>
        (await readParquet(this.project.path(`output/${name}_archive`))).map(({ who, page, ts }) => ({
          who,
          page,
          ts,
        }));
      const expected = comparable(this.project.rows(`expected/${name}/archived.jsonl`));
      await expect.poll(async () => differences(comparable(await archived()), expected), { interval: 500 }).toEqual([]);
    }
  }

  /** Compares once more after every service has stopped cleanly, so that nothing wrong can arrive later. */
  async finish() {
    await this.expectUndisturbedResults();
    const running = Object.values(this.services)
      .flat()
      .filter(({ status }) => status === undefined);
    for (const { status, stderr } of await Promise.all(running.map((service) => service.stop())))
      expect(status, stderr).toBe(0);
    await this.expectUndisturbedResults();
  }

  private async writeFiles() {
    const { below } = randomFrom(SEED);
    const write = (events, orders) => {
      this.project.write(`orders/${this.batches.length}.jsonl`, orders);
      for (const folder of ['files', 'pushed']) this.project.write(`${folder}/${this.batches.length}.jsonl`, events);
      this.batches.push(events);
    };
    for (let batch = 0; this.isLoading; batch++) {
      write(
        Array.from({ length: BATCH_EVENTS }, () => ({
          who: below(20) === 0 ? `robot${batch >> 2}` : `u${below(3000)}`,
          page: `/${below(1 + below(12))}`,
          ts: at(batch * 2 - below(below(10) === 0 ? 30 : 3)),
        })),
        Array.from({ length: BATCH_ORDERS }, (_, index) => ({
          id: batch * BATCH_ORDERS + index,
          page: `/${4 + below(3)}`,
          ts: at(batch * 2 - below(10)),
        })),
      );
      const trickleAtMs = Date.now() + TRICKLE_MS;
      do await sleep(BURST.gapMs);
      while (this.isLoading && this.burstLeft === 0 && Date.now() < trickleAtMs);
      this.burstLeft = Math.max(0, this.burstLeft - 1);
    }
    if (!this.isOver) write([{ who: 'last', page: '/0', ts: LAST_TIME }], [{ ts: LAST_TIME }]);
    this.isWritten = true;
  }

  private async sendRequests() {
    for (let attempt = 0; !this.isOver && !(this.isWritten && this.sent === this.batches.length); attempt++) {
      const { sent, resends } = this;
      const gateways = this.services.gateway.filter(({ status }) => status === undefined);
      const request = {
        method: 'POST',
        headers: { 'idempotency-key': `batch-${sent}` },
        body: toLines(this.batches[sent] ?? []),
        signal: AbortSignal.timeout(20_000),
      };
      const url = sent < this.batches.length && gateways[attempt % gateways.length]?.url;
      const [status, text] = url
        ? await fetch(`${url}/v1/pipelines/pushed/events`, request).then(
            async (reply) => [reply.status, await reply.text()],
            () => [],
          )
        : [];
      if (status === 202 && resends === this.resends) this.acknowledgedAtMs[this.sent++] = Date.now();
      else await sleep(url ? RETRY_MS : 20);
      if (status && status !== 202) this.refusals.add(status);
      if (this.mayRestore && text?.includes('restore --replace')) await this.restorePushed();
    }
  }

  /** Does what the error says: restores, and sends again just what was acknowledged after the checkpoint. */
  private async restorePushed() {
    const { status, stderr } = await this.project.attempt(
      'restore',
      'pushed.yaml',
      '--replace',
      '--redis',
      this.redis.url,
    );
    if (status !== 0) return;
    const takenAtMs = Date.parse(/after (\S+Z)/.exec(stderr)[1]);
    const first = this.acknowledgedAtMs.findIndex((atMs) => atMs >= takenAtMs);
    if (first >= 0) this.sent = Math.min(this.sent, first);
    this.restores++;
  }
}
