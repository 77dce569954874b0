import { createHash } from 'node:crypto';
import { Alarm } from '@tidemark/concurrency';
import { type Attendance, type Mailbox, type Peers, SHARING_VERSION } from '@tidemark/ingest';
import type { PipelinePlan } from '@tidemark/sql';
import type { RedisConnection, RedisStore } from '@tidemark/store/redis';

const POLL_MS = 200;
const RENEWALS_PER_TTL = 6;

/** All that decides which entries an input becomes. A new revision is not needed to change some of it. */
function digestDecoding({ streams, pipeline }: PipelinePlan): string {
  const rules = streams.map(({ name, partitionBy, config: { source, columns, time } }) => [
    [name, partitionBy, columns, source.type, 'format' in source && source.format, 'topic' in source && source.topic],
    [time?.column, time?.zone, time?.maxFutureMs],
  ]);
  const functions = pipeline.functions.map(({ line: _line, module: _module, ...definition }) => definition);
  const text = JSON.stringify([SHARING_VERSION, rules, functions]);
  return createHash('sha256').update(text).digest('hex').slice(0, 16);
}

/** The gateways that share a pipeline's sources, found and reached through Redis. Those of earlier releases are never listed. */
export class GatewayPeers implements Peers {
  private readonly prefix: string;

  constructor(
    plan: PipelinePlan,
    private readonly store: RedisStore,
    private readonly connection: Pick<RedisConnection, 'listen'>,
  ) {
    this.prefix = `${digestDecoding(plan)}/`;
  }

  async list(): Promise<string[]> {
    return (await this.store.heartbeat('', 0, 'gateways')).filter((address) => address.startsWith(this.prefix));
  }

  /** `name` must be new. */
  attend(name: string, ttlMs: number): Attendance {
    const address = this.prefix + name;
    let renewedAtMs = Number.NEGATIVE_INFINITY;
    return {
      address,
      renew: async () => {
        if (performance.now() - renewedAtMs < ttlMs / RENEWALS_PER_TTL) return;
        renewedAtMs = performance.now();
        await this.store.heartbeat(address, ttlMs, 'gateways');
      },
      end: async () => {
        await this.store.heartbeat(address, 0, 'gateways');
      },
    };
  }

  send(address: string, text: string): Promise<void> {
    return this.store.mail.send(address, text);
  }

  openMailbox(address: string): Mailbox {
    const { mail } = this.store;
    const alarm = new Alarm();
    const ring = (): void => alarm.ring();
    const wait = async (signal: AbortSignal): Promise<void> => {
      if (signal.aborted) return;
      signal.addEventListener('abort', ring);
      await alarm.wait(POLL_MS);
      signal.removeEventListener('abort', ring);
    };
    return { receive: mail.open(address), wait, close: this.connection.listen(mail.channel(address), ring) };
  }
}
