import { encodeEntry, type LogEntry, type Peaks } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import type { Append, EventLog, Lease, LogStatus, Notes, Update } from '../store.ts';
import type { RedisLeases } from './redis-leases.ts';
import { type Slot, type Slots, textMapOf } from './slots.ts';

export class RedisLog implements EventLog {
  /** `replicaCount` replicas must hold an append that no source could give again. */
  constructor(
    private readonly slots: Slots,
    private readonly leases: RedisLeases,
    private readonly replicaCount: number,
  ) {}

  get partitionCount(): number {
    return this.slots.partitions.length;
  }

  async append(appends: readonly Append[], update: Update, lease?: Lease): Promise<Peaks> {
    const { transport } = this.slots.all;
    const { breaks } = transport;
    if (lease) this.leases.epochOf(lease);
    await Promise.all(
      appends.map(({ partition, entry, guard }) => this.add('append', this.slots.partitions[partition], entry, guard)),
    );
    const peaks = await this.record(update, lease);
    if (this.replicaCount === 0 || appends.every(({ guard }) => guard.type === 'place')) return peaks;
    await transport.waitForReplicas(this.replicaCount);
    // WAIT speaks only for writes on the same connection.
    return transport.breaks === breaks ? peaks : this.append(appends, update, lease);
  }

  async mark(watermarkMicros: number): Promise<void> {
    const guard = { type: 'marker', watermark: String(watermarkMicros) };
    await Promise.all(
      this.slots.partitions.map((slot) => this.add('mark', slot, { type: 'marker', watermarkMicros }, guard)),
    );
  }

  async claim(partition: number, token: string, digest: string, ttlMs: number): Promise<'new' | 'repeat' | 'conflict'> {
    const slot = this.slots.partitions[partition];
    return String(await slot.run('claim', [slot.key('tokens')], [token, digest, ttlMs])) as
      | 'new'
      | 'repeat'
      | 'conflict';
  }

  logs(): Promise<LogStatus[]> {
    const statusOf = async (slot: Slot): Promise<LogStatus> => {
      const reply = await slot.call('HMGET', slot.key('meta'), 'end', 'appendedBytes', 'committedBytes');
      const [end, appended, committed] = (reply as (Buffer | null)[]).map(Number);
      return { end, backlogBytes: appended - committed };
    };
    return Promise.all(this.slots.partitions.map(statusOf));
  }

  async notes(): Promise<Notes> {
    const { all } = this.slots;
    return textMapOf(await all.call('HGETALL', all.key('notes')));
  }

  async note(key: string): Promise<string | undefined> {
    const { all } = this.slots;
    return (await all.call('HGET', all.key('notes'), key))?.toString();
  }

  async record({ notes = new Map(), peaks = new Map() }: Update, lease?: Lease): Promise<Peaks> {
    const { all } = this.slots;
    const update = JSON.stringify({ notes: [...notes], peaks: [...peaks].map(([key, value]) => [key, String(value)]) });
    const keys = ['leases', 'notes', 'peaks'].map((name) => all.key(name));
    const reply = await all.run('record', keys, [lease?.name ?? '', lease ? this.leases.epochOf(lease) : '', update]);
    return new Map([...textMapOf(reply)].map(([key, value]) => [key, Number(value)]));
  }

  private add(script: 'append' | 'mark', slot: Slot, entry: LogEntry | undefined, guard: object): Promise<unknown> {
    const revision = script === 'append' ? this.leases.revision : '';
    const args = [slot.key('appended'), entry ? asBuffer(encodeEntry(entry)) : '', JSON.stringify(guard), revision];
    return slot.run(script, [slot.key('log'), slot.key('tokens')], args);
  }
}
