import { RunError } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';
import type { RedisSinkConfig } from '@tidemark/pipeline';
import type { QueryPlan } from '@tidemark/sql';
import { feedOf, labelOf, ownerOf } from '../describe.ts';
import {
  type DeliveryBatch,
  type Feed,
  type Mark,
  markWithRefusals,
  NO_MARK,
  type RefusedRow,
  type Sink,
} from '../sink.ts';
import { BatchWriter } from './batch-writer.ts';
import { Head, type HeadState } from './head.ts';
import { Keyspace } from './keyspace.ts';
import { type Layout, layoutOf } from './layout.ts';
import { SlotWriter } from './slot-writer.ts';
import type { SinkTransport } from './transport.ts';

const WRITE_BYTES = 4 << 20;
/** Shorter than the time that an ending run gives a sink, so that one which follows a killed run succeeds. */
const LEASE_MS = 3000;
const MAX_LISTED_SLOTS = 2048;

export interface RedisSinkOptions {
  storeId: string;
  /** Must have stored the rows when it returns. */
  keepRefused: (rows: RefusedRow[]) => Promise<void>;
  /** How long others leave an unfinished write alone after its last sign of life. Any value is safe. */
  leaseMs?: number;
}

/** What the next write goes on from. */
interface Footing {
  head: Head;
  state: HeadState;
  /** Redis may hold rows that the mark does not account for, or some may still be on their way from another writer. */
  isInDoubt: boolean;
}

/** Keeps hashes and sorted sets equal to a query's result, by writing absolute values under a rising version. */
export class RedisSink implements Sink {
  readonly label: string;
  readonly feed: Feed;
  readonly holdsTable = true;
  readonly mayForget = true;
  readonly roll: Sink['roll'];
  private readonly layout: Layout;
  private readonly fields: string[];
  private footing?: Footing;
  /** That of this sink's last write, whose lease it need not wait out. */
  private ownVersion?: string;

  constructor(
    config: RedisSinkConfig,
    private readonly query: QueryPlan,
    private readonly transport: SinkTransport,
    private readonly options: RedisSinkOptions,
  ) {
    this.label = labelOf(config);
    this.feed = feedOf(config, query);
    this.roll = { sizeBytes: WRITE_BYTES, ageMs: query.grouping ? 0 : query.config.triggerMs };
    this.layout = layoutOf(config, query);
    this.fields = this.layout.hash?.fields.map(({ name }) => name) ?? [];
  }

  async open(): Promise<Mark> {
    const { transport, label } = this;
    this.footing = undefined;
    const keyspace = new Keyspace(this.layout, await transport.masterSlots());
    const head = new Head(transport, keyspace, label, this.options.leaseMs ?? LEASE_MS);
    await head.read();
    this.footing = await this.footingOn(head);
    const { state, isInDoubt } = this.footing;
    return isInDoubt ? { ...state.mark, isInDoubt } : state.mark;
  }

  async write(deliveryBatches: AsyncIterable<DeliveryBatch>): Promise<Mark> {
    const { footing, label, layout } = this;
    if (!footing) throw new ConflictError(label);
    this.footing = undefined;
    const { head, state } = footing;
    const slots = new SlotWriter(this.transport, head, { label, fields: state.fields, ttlMs: layout.ttlMs });
    const writer = new BatchWriter(slots, layout, this.query, label);
    let first: DeliveryBatch | undefined;
    let { mark } = state;
    for await (const deliveryBatch of deliveryBatches) {
      // A sweep spares all that its write has set, so a replacement must be the first thing in one.
      if (first && deliveryBatch.replacesAfterMicros !== undefined) break;
      // The first delivery batch may have been slow to read, so the lease starts only now.
      if (!first) await this.begin(footing);
      first ??= deliveryBatch;
      await writer.apply(deliveryBatch);
      mark = markWithRefusals(mark, deliveryBatch, writer.hasRefusedRows);
    }
    if (!first) await this.begin(footing);

    const replacesAfterMicros = state.isRefilling
      ? this.refilledAfter(footing, mark, writer)
      : first?.replacesAfterMicros;
    if (footing.isInDoubt || replacesAfterMicros !== undefined) {
      const known = footing.isInDoubt ? undefined : state.slots;
      await slots.sweep(known ?? head.keyspace.allSlots, replacesAfterMicros ?? Number.POSITIVE_INFINITY);
    }
    await slots.flush();
    if (writer.refused.length > 0)
      await this.options.keepRefused(writer.refused.toSorted((a, b) => a.sequence - b.sequence));

    const listsSlots = this.feed === 'table' && slots.filledSlots.size <= MAX_LISTED_SLOTS;
    const next = { owner: state.owner, layout: layout.digest, fields: this.fields, mark };
    const committed = await head.commit({ ...next, slots: listsSlots ? [...slots.filledSlots] : undefined });
    this.footing = { head, state: committed, isInDoubt: false };
    return mark;
  }

  async close(): Promise<void> {
    this.transport.close();
  }

  private async footingOn(head: Head): Promise<Footing> {
    const { state, lastWrite } = head;
    const { digest } = this.layout;
    const owner = ownerOf(this.options.storeId, this.query.name);
    if (state && state.owner !== owner) {
      throw new RunError(
        `${this.label} is kept by another query or another state, and the two would overwrite each other.`,
        `Choose other keys, or delete the key ${head.keyspace.head} to replace what is there.`,
      );
    }
    if (lastWrite === 'running' && head.version !== this.ownVersion) throw new ConflictError(this.label);
    const masters = await head.askWitnesses();
    if (state?.layout === digest && masters !== 'behind')
      return { head, state, isInDoubt: lastWrite !== 'done' || masters === 'ahead' };
    // The head names no layout until the rows of the old one are gone.
    const layout = !state || state.layout === digest ? digest : '';
    const fields = [...this.fields, ...(state?.fields ?? []).filter((field) => !this.fields.includes(field))];
    return { head, state: { owner, layout, fields, mark: NO_MARK, isRefilling: true }, isInDoubt: true };
  }

  private async begin({ head, state }: Footing): Promise<void> {
    await head.begin(state);
    this.ownVersion = head.version;
  }

  /** A refill replaces everything, except rows of this layout that are older than any the store still has. */
  private refilledAfter({ state }: Footing, { lacksResults }: Mark, { earliestEndMicros }: BatchWriter): number {
    if (!lacksResults || state.layout !== this.layout.digest) return Number.NEGATIVE_INFINITY;
    return this.query.grouping ? earliestEndMicros - 1 : Number.POSITIVE_INFINITY;
  }
}
