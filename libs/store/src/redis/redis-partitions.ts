import {
  type Changelogs,
  decodeEntry,
  encodePartial,
  initialProgress,
  type LogEntry,
  loadRecord,
  type PaneChange,
  type PartitionProgress,
  type StateChange,
  withoutLines,
} from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { FencedError } from '../errors.ts';
import { judgeCommit } from '../rules/commit.ts';
import type { Lease, PartitionStore } from '../store.ts';
import { writeEntries } from './attachments.ts';
import { Compactor } from './panes/compactor.ts';
import { encodeFinished, finishedKeyOf } from './panes/finished-panes.ts';
import { paneKeysOf } from './panes/pane-lists.ts';
import { placeOutputs } from './partition-outputs.ts';
import type { RecentOutputs } from './recent-outputs.ts';
import type { RedisLeases } from './redis-leases.ts';
import { KeyList, type Slot, type Slots, type StreamReply } from './slots.ts';

const ENTRIES_PER_READ = 64;

export async function progressIn(slot: Slot): Promise<PartitionProgress> {
  const stored = await slot.call('HGET', slot.key('meta'), 'progress');
  return stored ? JSON.parse(String(stored)) : initialProgress();
}

export class RedisPartitions implements PartitionStore {
  private readonly compactors: Compactor[];
  /** For each partition, the bytes that had been appended up to each offset that was read and is not yet committed. */
  private readonly bytesThrough: Map<number, string>[];

  constructor(
    private readonly slots: Slots,
    private readonly leases: RedisLeases,
    private readonly recent: RecentOutputs,
  ) {
    this.bytesThrough = slots.partitions.map(() => new Map());
    this.compactors = slots.partitions.map((slot) => new Compactor(slot));
  }

  async entries(partition: number, offset: number): Promise<LogEntry[]> {
    const slot = this.slots.partitions[partition];
    const reply = (await slot.transport.command('xrange', [
      slot.key('log'),
      offset + 1,
      '+',
      'COUNT',
      ENTRIES_PER_READ,
    ])) as StreamReply;
    if (reply.length > 0 && String(reply[0][0]) !== `${offset + 1}-0`)
      throw new FencedError(`partition ${partition} has moved on under another owner.`);
    return reply.map(([, [, encoded, , repeated, , bytes, , stamp]], index) => {
      this.bytesThrough[partition].set(offset + index + 1, bytes.toString());
      const entry = decodeEntry(encoded);
      if (entry.type !== 'events') return entry;
      // A pushed entry that a checkpoint holds is applied again after a restore, and its rows must then be known.
      return withoutLines(
        { input: { channel: 'pushed', number: Number(stamp) }, ...entry },
        JSON.parse(repeated.toString()),
      );
    });
  }

  progress(): Promise<PartitionProgress[]> {
    return Promise.all(this.slots.partitions.map(progressIn));
  }

  async changelogs(partition: number): Promise<Changelogs> {
    const slot = this.slots.partitions[partition];
    const prefix = slot.key('journal', '');
    const keys = ((await slot.call('SMEMBERS', slot.key('keys'))) as Buffer[]).map(String);
    const changelogs = new Map<string, Buffer[]>();
    for (const key of keys.filter((one) => one.startsWith(prefix)))
      changelogs.set(key.slice(prefix.length), (await slot.read('lrange', key, 0, -1)) as Buffer[]);
    return changelogs;
  }

  async commit(lease: Lease, partition: number, change: StateChange): Promise<void> {
    const { fromOffset, progress, panes, changelogs, outputs, finished = [] } = change;
    const slot = this.slots.partitions[partition];
    const epoch = this.leases.epochOf(lease);
    const keys = new KeyList(...['leases', 'log', 'outputs', 'keys', 'scratch'].map((name) => slot.key(name)));
    const { id } = slot.incarnation;
    const args: Buffer[] = [];
    const placed = placeOutputs(outputs);
    const plan = {
      lease: lease.name,
      epoch,
      from: fromOffset,
      to: progress.offset,
      bytes: this.takeBytesThrough(partition, progress.offset),
      progress: JSON.stringify(progress),
      channel: this.slots.all.key('committed'),
      panes: panes.map((pane) => this.planPane(partition, pane, keys, args)),
      changelogs: changelogs.map(({ name, isWhole, record }) => ({
        key: keys.positionOf(slot.key('journal', name)),
        isWhole,
        hasRecord: record !== undefined,
      })),
      outputs: placed.map(({ topic, place }) => ({ topic, place })),
      finished: finished.map(({ query, startMicros }) => keys.positionOf(finishedKeyOf(slot, query, startMicros))),
    };
    for (const { record } of changelogs) if (record) args.push(asBuffer(loadRecord(record)));
    for (const pane of finished) args.push(encodeFinished(pane, this.leases.revision));
    const payloads = placed.map(({ encoded }) => encoded);
    const reply = await writeEntries(slot, {
      script: 'commit',
      keys: keys.keys,
      plan,
      args,
      payloads,
      mayAttach: true,
    });
    if (Array.isArray(reply)) this.recent.add(slot, id, reply, placed);
    else if (judgeCommit(Number(reply), change) === 'next')
      throw new FencedError(`partition ${partition} no longer has the entries that a change was made from.`);
    await this.compactors[partition].step(lease.name, epoch, progress);
  }

  private takeBytesThrough(partition: number, offset: number): string | undefined {
    const known = this.bytesThrough[partition];
    const bytes = known.get(offset);
    for (const earlier of known.keys()) if (earlier <= offset) known.delete(earlier);
    return bytes;
  }

  private planPane(partition: number, { startMicros, table }: PaneChange, keys: KeyList, payloads: Buffer[]): object {
    const { index, list, sketches } = paneKeysOf(this.slots.partitions[partition], table.query, startMicros);
    const changes = sketches.map((_, sketch) => table.sketches[sketch].detach());
    const partial = asBuffer(encodePartial(table.partial()));
    this.compactors[partition].added(table.query, startMicros, partial.length);
    payloads.push(
      partial,
      ...changes.flatMap((change) => ('values' in change ? change.values : [change.encoded])).map(asBuffer),
    );
    return {
      index: keys.positionOf(index),
      list: keys.positionOf(list),
      start: String(startMicros),
      sketches: changes.map((change, sketch) => ({
        key: keys.positionOf(sketches[sketch]),
        valueCount: 'values' in change ? change.values.length : -1,
      })),
    };
  }
}
