// Every service as a process of its own, between HTTP and Postgres.

import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, type PostgresServer, type RedisServer, ServerProcess, startPostgres } from '@tidemark/servers';
import pg from 'pg';
import { TIDEMARK } from './measure.ts';
import { startDurableRedis } from './redis.ts';

export const EVENTS_PER_WINDOW = 2000;
const USERS = 100_000;
const PAGES = 100;
const TIMEOUT_MS = 60_000;
const FIRST_WINDOW_MS = Date.UTC(2025, 0, 1);

/** The retention is small enough to be reached early, so that any later growth is a leak. */
const pipelineFor = (url: string): string => `name: live
source: { type: http }
schema: { user_id: string, page_id: string, event_time: timestamp }
time: { column: event_time }
partition_by: user_id
retention: 32KB
queries:
  uv:
    sql: SELECT window_start, approx_count_distinct(user_id) AS uv, count(*) AS pv FROM tumble(events, INTERVAL 1 SECOND) GROUP BY ALL
    sinks: [{ type: postgres, url: "${url}" }]
  pv:
    sql: SELECT window_start, page_id, count(*) AS pv FROM tumble(events, INTERVAL 1 SECOND) GROUP BY ALL
    sinks: [{ type: postgres, url: "${url}" }]
`;

/** Postgres sends a notification when its transaction commits, which is when a reader could first see the row. */
const ANNOUNCE_ROWS = `
  CREATE TABLE uv (window_start timestamptz, uv bigint, pv bigint);
  CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN PERFORM pg_notify('rows', (extract(epoch FROM NEW.window_start) * 1000)::bigint || ' ' || NEW.pv); RETURN NEW; END $$;
  CREATE TRIGGER announce AFTER INSERT ON uv FOR EACH ROW EXECUTE FUNCTION announce();
  LISTEN rows`;

function bodyOf(window: number): string {
  const time = new Date(FIRST_WINDOW_MS + window * 1000).toISOString();
  const lineOf = (_: unknown, index: number): string =>
    `{"user_id":"u${((window * EVENTS_PER_WINDOW + index) * 7919) % USERS}","page_id":"/${index % PAGES}","event_time":"${time}"}\n`;
  return Array.from({ length: EVENTS_PER_WINDOW }, lineOf).join('');
}

export class LiveCluster {
  readonly workers: ServerProcess[] = [];
  private readonly others: ServerProcess[] = [];
  private readonly rows = new Map<number, { arrivedMs: number; pv: number }>();
  private readonly listener: pg.Client;
  private nextWindow = 0;

  private constructor(
    private readonly directory: string,
    readonly redis: RedisServer,
    private readonly postgres: PostgresServer,
    private readonly port: number,
  ) {
    this.listener = new pg.Client(postgres.url).on('notification', ({ payload = '' }) => {
      const [startMs, pv] = payload.split(' ').map(Number);
      this.rows.set((startMs - FIRST_WINDOW_MS) / 1000, { arrivedMs: performance.now(), pv });
    });
  }

  static async during(directory: string, work: (cluster: LiveCluster) => Promise<void>): Promise<void> {
    const postgres = await startPostgres();
    const cluster = new LiveCluster(directory, await startDurableRedis(), postgres, await freePort());
    try {
      await cluster.start();
      await work(cluster);
    } finally {
      await cluster.stop();
    }
  }

  async addWorker(): Promise<void> {
    await this.add(this.workers, 'worker', /holds partitions \[\d/);
  }

  /** Sends the next window's events, which close the one before, and resolves once they are stored. */
  async send(): Promise<{ closed: number; sentMs: number }> {
    const window = this.nextWindow++;
    const body = bodyOf(window);
    const sentMs = performance.now();
    const reply = await fetch(`http://127.0.0.1:${this.port}/v1/pipelines/live/events`, { method: 'POST', body });
    const text = await reply.text();
    if (reply.status !== 202) throw new Error(`the gateway answered ${reply.status}: ${text}`);
    return { closed: window - 1, sentMs };
  }

  /** When the window's row reached Postgres. Throws unless it counts every event. */
  async arrivalOf(window: number): Promise<number> {
    for (const deadlineMs = Date.now() + TIMEOUT_MS; !this.rows.has(window) && Date.now() < deadlineMs; )
      await sleep(10);
    const row = this.rows.get(window);
    if (row?.pv !== EVENTS_PER_WINDOW) throw new Error(`window ${window} has ${row?.pv ?? 'no'} events in Postgres.`);
    return row.arrivedMs;
  }

  private async start(): Promise<void> {
    await writeFile(join(this.directory, 'live.yaml'), pipelineFor(this.postgres.url));
    await this.listener.connect();
    await this.listener.query(ANNOUNCE_ROWS);
    await this.add(this.others, 'gateway', /Joined/, ['--port', String(this.port)]);
    for (const role of ['sealer', 'sink']) await this.add(this.others, role, /Joined/);
    await this.addWorker();
    await this.addWorker();
    await this.send();
    await this.arrivalOf((await this.send()).closed);
  }

  private async add(group: ServerProcess[], role: string, ready: RegExp, flags = ['--no-port']): Promise<void> {
    const args = [TIDEMARK, role, 'live.yaml', '--redis', this.redis.url, ...flags];
    const service = new ServerProcess(process.execPath, args, ready, { cwd: this.directory });
    group.push(service);
    await service.start();
  }

  private async stop(): Promise<void> {
    await Promise.all([...this.workers, ...this.others].map((service) => service.end('SIGKILL')));
    await this.listener.end();
    await Promise.all([this.redis.stop(), this.postgres.stop()]);
  }
}
