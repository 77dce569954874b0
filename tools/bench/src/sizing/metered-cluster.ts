// A job's services as separate processes on a new Redis, with a meter on each.

import { readdirSync, readFileSync } from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, type RedisServer, ServerProcess } from '@tidemark/servers';
import { EventClient } from '../http-client.ts';
import { TIDEMARK } from '../measure.ts';
import { redisFigure, startDurableRedis } from '../redis.ts';
import { clicks } from '../workloads/clicks.ts';

const SETTLE_MS = 200;
const IDLE_MS = 1000;
const METERS = ['gateway', 'worker', 'sealer', 'sink', 'redisMain', 'redisBackground', 'redisBytes'] as const;

/** CPU seconds, but for `redisBytes`. `worker` is the sum over the workers. */
export type Usage = Record<(typeof METERS)[number], number>;
export type Role = 'gateway' | 'worker' | 'sealer' | 'sink';

export function usageBy(figureOf: (meter: keyof Usage) => number): Usage {
  return Object.fromEntries(METERS.map((meter) => [meter, figureOf(meter)])) as Usage;
}

/** In nanoseconds for each thread, since a short measurement would be lost in the ticks of `stat`. */
function readCpuSeconds(pid: number): number {
  const ofThread = (thread: string): number =>
    Number.parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8'), 10);
  return readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + ofThread(thread), 0) / 1e9;
}

export class MeteredCluster {
  readonly client: EventClient;
  private readonly services: { role: Role; server: ServerProcess }[] = [];

  private constructor(
    private readonly directory: string,
    private readonly redis: RedisServer,
    private readonly port: number,
  ) {
    this.client = new EventClient(port, clicks.name);
  }

  static async during<T>(
    directory: string,
    { roles, pipeline }: { roles: Role[]; pipeline: object },
    work: (cluster: MeteredCluster) => Promise<T>,
  ): Promise<T> {
    await rm(directory, { recursive: true, force: true });
    await mkdir(directory);
    await writeFile(join(directory, 'pipeline.yaml'), JSON.stringify(pipeline));
    const cluster = new MeteredCluster(directory, await startDurableRedis(), await freePort());
    try {
      await Promise.all(roles.map((role) => cluster.add(role)));
      return await work(cluster);
    } finally {
      cluster.client.close();
      await Promise.all(cluster.services.map(({ server }) => server.end('SIGKILL')));
      await cluster.redis.stop();
    }
  }

  /** What the work uses, less what the cluster uses in as long a time when idle; and the latter for each second. */
  async costOf(work: () => Promise<void>): Promise<{ busy: Usage; idle: Usage }> {
    await sleep(SETTLE_MS);
    const rest = await this.usageDuring(() => sleep(IDLE_MS));
    const idle = usageBy((meter) => (rest.usage[meter] * 1000) / rest.ms);
    const { usage, ms } = await this.usageDuring(work);
    return { busy: usageBy((meter) => Math.max(0, usage[meter] - (idle[meter] * ms) / 1000)), idle };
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
    for (const { role, server } of this.services) usage[role] += readCpuSeconds(server.pid);
    usage.redisMain = await redisCpu('_main_thread');
    usage.redisBackground = (await redisCpu('')) + (await redisCpu('_children')) - usage.redisMain;
    usage.redisBytes = await sumOf('total_net_input_bytes', 'total_net_output_bytes');
    return usage;
  }
}
