import { decodeResult, encodeResult, type Output, type StoredResult } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { sumLengths } from '../record-file.ts';
import type { Backlog, Lease, Outbox, TopicBounds } from '../store.ts';
import { writeEntries } from './attachments.ts';
import { type Dependencies, type Written, writtenIn } from './dependencies.ts';
import type { LiveWrite } from './panes/live-row-log.ts';
import { RecentOutputs } from './recent-outputs.ts';
import type { RedisLeases } from './redis-leases.ts';
import { KeyList, type Needs, type Slot, type StreamReply, textMapOf } from './slots.ts';

const FIRST_READ_RESULTS = 4;
const RESULTS_PER_READ = 32;
/** A larger reply makes Redis and this process take fresh memory, and outlives V8's cheap collections. */
const BYTES_PER_READ = 2 << 20;

export interface EncodedOutput {
  topic: string;
  encoded: Buffer;
}

/** What `publish.lua` applies at once. `set` and `unset` change the sealer's record. */
export interface OutboxWrite {
  outputs: readonly EncodedOutput[];
  live?: readonly LiveWrite[];
  set?: readonly (readonly [string, string])[];
  unset?: readonly string[];
  drop?: readonly string[];
  carried?: { key: string; state: Uint8Array };
  needs?: Needs;
}

export function encodeOutputs(outputs: readonly Output[]): EncodedOutput[] {
  return outputs.map(({ topic, result }) => ({ topic, encoded: asBuffer(encodeResult(result)) }));
}

/** A result's sequence is the time of its making in microseconds, so none is used twice even after a restore. */
export class RedisOutbox implements Outbox {
  /** What is on its way here from the partitions. */
  readonly recent = new RecentOutputs();
  private writeCount = 0;

  constructor(
    private readonly slot: Slot,
    private readonly leases: RedisLeases,
    private readonly dependencies: Dependencies,
  ) {}

  async write(
    { outputs, live = [], set = [], unset = [], drop = [], carried, needs }: OutboxWrite,
    lease?: Lease,
  ): Promise<Written> {
    const { slot } = this;
    const keys = new KeyList(slot.key('leases'), slot.key('sealing'), slot.key('keys'), slot.key('turn'));
    const args = live.flatMap(({ records }) => records);
    if (carried) args.push(asBuffer(carried.state));
    const plan = {
      ...(lease && { lease: lease.name, epoch: this.leases.epochOf(lease), id: `${lease.epoch} ${++this.writeCount}` }),
      channel: slot.key('published'),
      results: outputs.map(({ topic }) => ({
        topic,
        data: keys.positionOf(slot.key('results', topic)),
        index: keys.positionOf(slot.key('index', topic)),
      })),
      live: live.map(({ key, isWhole, records }) => ({
        key: keys.positionOf(key),
        isWhole,
        recordCount: records.length,
      })),
      set,
      unset,
      drop: drop.map((key) => keys.positionOf(key)),
      carried: carried && keys.positionOf(carried.key),
    };
    const payloads = outputs.map(({ encoded }) => encoded);
    const write = { keys: keys.keys, plan, args, payloads, needs, mayAttach: lease !== undefined };
    return writtenIn(slot, await writeEntries(slot, { script: 'publish', ...write }));
  }

  async addResults(outputs: readonly Output[]): Promise<void> {
    const { id } = this.slot.incarnation;
    const written = await this.write({ outputs: encodeOutputs(outputs) });
    await this.dependencies.replicate(id, [this.slot]);
    this.dependencies.acknowledge(id, [written]);
  }

  async bounds(topic: string): Promise<TopicBounds> {
    const reply = await this.slot.call('HMGET', this.slot.key('meta'), `trimmed:${topic}`, `head:${topic}`);
    const [trimmed, head] = (reply as (Buffer | null)[]).map(Number);
    return { trimmed, head };
  }

  async hasPending(): Promise<boolean> {
    return false;
  }

  async *results(topic: string, after: number): AsyncGenerator<StoredResult> {
    const { id } = this.slot.incarnation;
    const { head } = await this.bounds(topic);
    const readAfter = async (sequence: number, count: number): Promise<StreamReply> => {
      if (sequence >= head) return [];
      this.slot.incarnation.checkStill(id);
      const args = [this.slot.key('results', topic), sequence + 1, head, 'COUNT', count];
      return (await this.slot.read('xrange', ...args)) as StreamReply;
    };
    for (let page = await readAfter(after, FIRST_READ_RESULTS); page.length > 0; ) {
      const results = page.map(([, [, summary, , encoded]]) => {
        const [sequence, previous, , createdAtMs] = summary.toString().split(' ').map(Number);
        return { encoded, stored: { sequence, previous, createdAtMs, sizeBytes: encoded.length } };
      });
      const meanBytes = sumLengths(results.map(({ encoded }) => encoded)) / results.length;
      const count = Math.min(RESULTS_PER_READ, Math.ceil(BYTES_PER_READ / meanBytes));
      // The next page comes while this one is in use. The caller may stop before it, so its failure is not unhandled.
      const next = readAfter(results[results.length - 1].stored.sequence, count);
      next.catch(() => {});
      for (const { encoded, stored } of results) yield { ...decodeResult(encoded), ...stored };
      page = await next;
    }
  }

  async backlog(topic: string, sequence: number): Promise<Backlog | undefined> {
    const reply = (await this.inspect(topic, 'backlog', sequence)) as Buffer[] | null;
    return reply ? { sizeBytes: Number(reply[0]), oldestAtMs: Number(reply[1]) } : undefined;
  }

  async tail(topic: string, sizeBytes: number): Promise<number> {
    return Number(await this.inspect(topic, 'tail', sizeBytes));
  }

  async trim(topic: string, sequence: number, needs?: Needs): Promise<void> {
    await this.inspect(topic, 'trim', sequence, needs);
  }

  async sinkReports(): Promise<ReadonlyMap<string, string>> {
    return textMapOf(await this.slot.call('HGETALL', this.slot.key('sinks')));
  }

  async reportSink(sink: string, report: string): Promise<void> {
    await this.slot.call('HSET', this.slot.key('sinks'), sink, report);
  }

  private inspect(topic: string, action: string, number: number, needs?: Needs): Promise<unknown> {
    const keys = [this.slot.key('results', topic), this.slot.key('index', topic)];
    return this.slot.run('topic', keys, [topic, action, Math.min(number, Number.MAX_SAFE_INTEGER)], needs);
  }
}
