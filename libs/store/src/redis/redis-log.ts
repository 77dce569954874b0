import type { RelayEntry } from '@tidemark/engine';
import {
  ARRIVAL_KEY,
  encodeEntry,
  type HighWaterMarks,
  isLatestEventKey,
  type LogEntry,
  RELEASES_ROWS_KEY,
} from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Append, EventLog, Lease, LogStatus, Metadata, Update } from '../store.ts';
import { viewStream } from '../stream-log.ts';
import { type Dependencies, needsOf, type Written, writtenIn } from './dependencies.ts';
import type { RedisLeases } from './redis-leases.ts';
import { type Needs, type Slot, type Slots, textMapOf } from './slots.ts';

function isPushed({ entry, guard }: Append): boolean {
  return entry !== undefined && (guard.type === 'tokens' || guard.isUnrepeatable === true);
}

function highWaterAsText(highWater: HighWaterMarks): [string, string][] {
  return [...highWater].map(([key, value]) => [key, String(value)]);
}

export class RedisLog implements EventLog {
  private readonly incarnationOfReading = new WeakMap<HighWaterMarks, string>();
  /** The source's last extent, which gives meaning to the places that partitions then record. */
  private readonly extents = new WeakMap<Lease, Needs>();

  constructor(
    private readonly slots: Slots,
    private readonly leases: RedisLeases,
    private readonly dependencies: Dependencies,
  ) {}

  get partitionCount(): number {
    return this.slots.partitions.length;
  }

  async append(appends: readonly Append[], update: Update, lease?: Lease): Promise<HighWaterMarks> {
    const { dependencies, slots } = this;
    const { id } = slots.all.incarnation;
    if (lease) this.leases.epochOf(lease);
    this.checkBasis(update.basis);
    const pushed = new Set(appends.filter(isPushed).map(({ partition }) => slots.partitions[partition]));
    // No source would report these again, so the partitions keep them too.
    const latest = [...(update.highWater ?? [])].filter(
      ([key]) => pushed.size > 0 && (isLatestEventKey(key) || key.split('/').at(-1) === ARRIVAL_KEY),
    );
    const needs = lease && this.extents.get(lease);
    const written = await Promise.all(
      appends.map(({ partition, entry, guard }) =>
        this.add('append', slots.partitions[partition], entry, guard, new Map(latest), needs),
      ),
    );
    await dependencies.replicate(
      id,
      written.map(({ slot }) => slot),
    );
    slots.all.incarnation.checkStill(id);
    const highWater = await this.write(update, lease, { needs: needsOf(written) });
    if (pushed.size === 0) return highWater;
    await dependencies.replicate(id, [slots.all]);
    dependencies.acknowledge(
      id,
      written.filter(({ slot }) => pushed.has(slot)),
    );
    return highWater;
  }

  async mark(watermarkMicros: number, basis?: HighWaterMarks, stream?: string): Promise<void> {
    this.checkBasis(basis);
    const { all } = this.slots;
    // A recovery sends markers while this slot is frozen, so the reading goes round its guard.
    const highWater = basis ?? textMapOf(await all.transport.command('hgetall', [all.key('peaks')]));
    const releasesRows = viewStream<unknown>(highWater, stream ?? DEFAULT_STREAM).has(RELEASES_ROWS_KEY);
    const guard = { type: 'marker', watermark: String(watermarkMicros), stream, releasesRows };
    await Promise.all(
      this.slots.partitions.map((slot) => this.add('mark', slot, { type: 'marker', watermarkMicros, stream }, guard)),
    );
  }

  /** Appends each partition's entry, even to a Redis that is full. The worker drops results that it has had. */
  relay(entries: readonly RelayEntry[], needs: Needs): Promise<Written[]> {
    const shares = entries.flatMap((entry, index) =>
      entry.results.length > 0 ? [{ entry, slot: this.slots.partitions[index] }] : [],
    );
    return Promise.all(
      shares.map(({ entry, slot }) => this.add('mark', slot, entry, { type: 'relay' }, new Map(), needs)),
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

  async metadata(): Promise<Metadata> {
    const { all } = this.slots;
    return textMapOf(await all.call('HGETALL', all.key('notes')));
  }

  async metadataValue(key: string): Promise<string | undefined> {
    const { all } = this.slots;
    return (await all.call('HGET', all.key('notes'), key))?.toString();
  }

  async record(update: Update, lease?: Lease): Promise<HighWaterMarks> {
    const { id } = this.slots.all.incarnation;
    const hasMetadata = (update.metadata?.size ?? 0) > 0;
    const highWater = await this.write(update, lease, { isDependedOn: hasMetadata });
    if (lease && hasMetadata) this.extents.set(lease, await this.dependencies.settle(id, [this.slots.all]));
    return highWater;
  }

  private async write(
    { metadata = new Map(), highWater = new Map(), basis }: Update,
    lease: Lease | undefined,
    { needs, isDependedOn }: { needs?: Needs; isDependedOn?: boolean },
  ): Promise<HighWaterMarks> {
    const { all } = this.slots;
    const { id } = all.incarnation;
    this.checkBasis(basis);
    const update = JSON.stringify({ metadata: [...metadata], highWater: highWaterAsText(highWater), isDependedOn });
    const keys = ['leases', 'notes', 'peaks'].map((name) => all.key(name));
    const args = [lease?.name ?? '', lease ? this.leases.epochOf(lease) : '', update];
    const reply = textMapOf(await all.run('record', keys, args, needs));
    const raised = new Map([...reply].map(([key, value]) => [key, Number(value)]));
    this.incarnationOfReading.set(raised, id);
    this.dependencies.observe(raised);
    return raised;
  }

  private checkBasis(basis: HighWaterMarks | undefined): void {
    if (basis) this.slots.all.incarnation.checkStill(this.incarnationOfReading.get(basis));
  }

  private async add(
    script: 'append' | 'mark',
    slot: Slot,
    entry: LogEntry | undefined,
    guard: object,
    highWater: HighWaterMarks = new Map(),
    needs?: Needs,
  ): Promise<Written> {
    const revision = script === 'append' ? this.leases.revision : '';
    const keys = ['log', 'tokens', 'peaks'].map((name) => slot.key(name));
    const encoded = entry ? asBuffer(encodeEntry(entry)) : '';
    const args = [
      slot.key('appended'),
      encoded,
      JSON.stringify(guard),
      revision,
      JSON.stringify(highWaterAsText(highWater)),
    ];
    return writtenIn(slot, await slot.run(script, keys, args, needs));
  }
}
