// The click job's services as separate processes on a new Redis, with a meter on each.

import { createReadStream, existsSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, type RedisServer, ServerProcess } from '@tidemark/servers';
import { EventClient } from '../http-client.ts';
import { TIDEMARK } from '../measure.ts';
import { cpuSecondsOf } from '../process-tree.ts';
import { redisFigure, startDurableRedis } from '../redis.ts';
import { clicks } from '../workloads/clicks.ts';
import { pipelineOf } from '../workloads/input.ts';

const SETTLE_MS = 500;
const IDLE_MS = 2000;
const TIMEOUT_MS = 120_000;
const METERS = ['gateway', 'worker', 'sealer', 'sink', 'redisMain', 'redisBackground', 'redisBytes'] as const;

/** CPU seconds, but for `redisBytes`. `worker` is the sum over the workers. */
export type Usage = Record<(typeof METERS)[number], number>;
export type Role = 'gateway' | 'worker' | 'sealer' | 'sink';

export function usageBy(figureOf: (meter: keyof Usage) => number): Usage {
  return Object.fromEntries(METERS.map((meter) => [meter, figureOf(meter)])) as Usage;
}

export class MeteredCluster {
  readonly client: EventClient;
  private readonly services: { role: Role; server: ServerProcess }[] = [];
  private readonly viewsByWindow = new Map<number, number>();
  private readBytes = 0;

  private constructor(
    private readonly directory: string,
    private readonly redis: RedisServer,
    private readonly port: number,
  ) {
    this.client = new EventClient(port, clicks.name);
  }

  static async during<T>(
    directory: string,
    { roles, partitions }: { roles: Role[]; partitions: number },
    work: (cluster: MeteredCluster) => Promise<T>,
  ): Promise<T> {
    await rm(directory, { recursive: true, force: true });
    await mkdir(directory);
    // A sink that is one file shows its rows at once.
    const pipeline = pipelineOf(clicks, '{ type: http }').replace(/output\/\w+/g, '$&.jsonl');
    await writeFile(join(directory, 'pipeline.yaml'), `${pipeline}partitions: ${partitions}\n`);
    const cluster = new MeteredCluster(directory, await startDurableRedis(), await freePort());
    try {
      for (const role of roles) await cluster.add(role);
      return await work(cluster);
    } finally {
      cluster.client.close();
      await Promise.all(cluster.services.map(({ server }) => server.end('SIGKILL')));
      await cluster.redis.stop();
    }
  }

  /** What the work uses, less what the cluster uses in as long a time when idle. */
  async costOf(work: () => Promise<void>): Promise<Usage> {
    await sleep(SETTLE_MS);
    const idle = await this.usageDuring(() => sleep(IDLE_MS));
    const busy = await this.usageDuring(work);
    return usageBy((meter) => Math.max(0, busy.usage[meter] - (idle.usage[meter] * busy.ms) / idle.ms));
  }

  /** Waits until the windows that begin in this span have reached the sink, with every event counted. */
  async untilCounted(fromMs: number, toMs: number, events: number): Promise<void> {
    let views = 0;
    for (const deadlineMs = Date.now() + TIMEOUT_MS; views < events && Date.now() < deadlineMs; await sleep(10)) {
      await this.readNewRows();
      views = [...this.viewsByWindow].reduce((sum, [ms, count]) => sum + (ms >= fromMs && ms < toMs ? count : 0), 0);
    }
    if (views !== events) throw new Error(`${events} events were sent, and the results count ${views}.`);
  }

  private async readNewRows(): Promise<void> {
    const path = join(this.directory, 'output/pv.jsonl');
    if (!existsSync(path)) return;
    const bytes = await buffer(createReadStream(path, { start: this.readBytes }));
    const end = bytes.lastIndexOf('\n') + 1;
    for (const line of bytes.toString('utf8', 0, end).split('\n').filter(Boolean)) {
      const row: { window_start: string; pv: number } = JSON.parse(line);
      const startMs = Date.parse(row.window_start);
      this.viewsByWindow.set(startMs, (this.viewsByWindow.get(startMs) ?? 0) + row.pv);
    }
    this.readBytes += end;
  }

  private async add(role: Role): Promise<void> {
    const flags = role === 'gateway' ? ['--port', String(this.port)] : ['--no-port'];
    const args = [TIDEMARK, role, 'pipeline.yaml', '--redis', this.redis.url, ...flags];
    const ready = role === 'worker' ? /holds partitions \[\d/ : /Joined/;
    const server = new ServerProcess(process.execPath, args, ready, { cwd: this.directory });
    this.services.push({ role, server });
    await server.start();
  }

  private async usageDuring(work: () => Promise<void>): Promise<{ usage: Usage; ms: number }> {
    const [before, startedMs] = [await this.usage(), performance.now()];
    await work();
    const after = await this.usage();
    return { usage: usageBy((meter) => after[meter] - before[meter]), ms: performance.now() - startedMs };
  }

  private async usage(): Promise<Usage> {
    const sumOf = async (...fields: string[]): Promise<number> =>
      (await Promise.all(fields.map((field) => redisFigure(this.redis, field)))).reduce((a, b) => a + b);
    const redisCpu = (part: string): Promise<number> => sumOf(`used_cpu_user${part}`, `used_cpu_sys${part}`);
    const usage = usageBy(() => 0);
    for (const { role, server } of this.services) usage[role] += cpuSecondsOf(server.pid);
    usage.redisMain = await redisCpu('_main_thread');
    usage.redisBackground = (await redisCpu('')) + (await redisCpu('_children')) - usage.redisMain;
    usage.redisBytes = await sumOf('total_net_input_bytes', 'total_net_output_bytes');
    return usage;
  }
}
