import { isUrl, type Log, RunError } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';
import { FrameBuilder, storagesOf } from '@tidemark/formats';
import { type DeliveryBatch, type Mark, overwriteKeyOf, type Sink } from '@tidemark/sinks';
import type { QueryPlan } from '@tidemark/sql';
import type { DeliveryStore } from '@tidemark/store';
import type { WhenDurable } from './delivery-batches.ts';
import { catchUpBatches, type LiveReading, readLive, toDeliveryBatch, toTableBatch } from './delivery-batches.ts';
import { parseLetters } from './letter-rows.ts';
import { scanSpilledTable } from './live-table.ts';
import { hasMissedResults } from './missed-results.ts';
import type { RefusalLog } from './refusals.ts';
import { replayBatches } from './replay.ts';
import type { RequestLedger } from './request-ledger.ts';
import type { Route } from './routes.ts';

/** How often an idle sink that may forget is asked for its mark. Object storage charges for each request. */
const RECHECK_MS = 2000;
const BUCKET_RECHECK_MS = 60_000;
const STEADY_READ_ATTEMPTS = 5;

export type Urgency = 'when-due' | 'flush';

export interface DeliveryOptions {
  /** Other processes write to the sink too, so its mark is read afresh each time, and the outbox may be behind it. */
  isShared: boolean;
  /** Changes when the query is reset. */
  lineage: number;
  /** The query's final rows up to this sequence are from before it was reset. */
  sinceSequence?: number;
  /** For a sink that may refuse rows. */
  refusals?: RefusalLog;
  /** For a sink of single events, on a store that can lose requests. */
  ledger?: RequestLedger;
  /** Default: at once, for a store whose every change is durable. */
  whenDurable?: WhenDurable;
  now: () => number;
  log: Log;
}

/** Carries one topic of the outbox to one sink. It makes one attempt at a time. */
export class Delivery {
  /** Undefined until the sink is open, and after a failure. */
  mark?: Mark;
  /** With the `table` feed, what the sink holds is not known to be current until this process has written it. */
  private owesTable: boolean;
  private checkedAtMs = 0;
  private readonly sinceSequence: number;
  private readonly whenDurable: WhenDurable;

  constructor(
    private readonly store: DeliveryStore,
    readonly route: Route,
    readonly sink: Sink,
    private readonly options: DeliveryOptions,
  ) {
    this.owesTable = sink.feed === 'table';
    this.sinceSequence = options.sinceSequence ?? 0;
    this.whenDurable = options.whenDurable ?? ((read) => read());
  }

  async open(): Promise<Mark> {
    this.mark = undefined;
    const mark = await this.sink.open();
    if (!this.options.isShared && mark.sequence > (await this.store.bounds(this.route.topic)).head) {
      throw new RunError(
        `${this.sink.label} holds later results than the data directory, which seems to be an older copy.`,
        'Restore both from the same moment, or move the output away: kept results are then written again.',
      );
    }
    this.mark = mark;
    return mark;
  }

  /** Whether a sink that last reported `sequence` needs a step. The sink is not asked, so a slow one delays no caller. */
  async isDue(sequence: number, when: Urgency): Promise<boolean> {
    const { config } = this.route;
    const nowMs = this.options.now();
    const recheckMs = 'path' in config && isUrl(config.path) ? BUCKET_RECHECK_MS : RECHECK_MS;
    if (!this.sink.mayForget || Math.abs(nowMs - this.checkedAtMs) < recheckMs) return this.isBehind(sequence, when);
    this.checkedAtMs = nowMs;
    return true;
  }

  /** Writes what is due, or with `flush` all there is, and calls `onWritten` after each write. */
  async step(when: Urgency, onWritten: (mark: Mark) => Promise<void> = async () => {}): Promise<Mark> {
    const { ledger, refusals } = this.options;
    let mark = await this.currentMark(when);
    for (
      let deliveryBatches = await this.nextWrite(mark, when);
      deliveryBatches;
      deliveryBatches = await this.nextWrite(mark, when)
    ) {
      this.mark = undefined;
      const fresh = ledger?.withoutResends(deliveryBatches, mark) ?? deliveryBatches;
      mark = await this.sink.write(refusals?.track(mark, fresh) ?? fresh);
      this.mark = mark;
      this.owesTable = false;
      await onWritten(mark);
    }
    return mark;
  }

  private async currentMark(when: Urgency): Promise<Mark> {
    const { mark } = this;
    if (!mark || this.options.isShared) return this.open();
    if (!this.sink.mayForget) return mark;
    const mayWrite =
      when === 'flush' || (await this.isDue(mark.sequence, when)) || (await this.options.refusals?.replayDue(mark));
    return mayWrite ? this.open() : mark;
  }

  private async nextWrite(mark: Mark, when: Urgency): Promise<AsyncIterable<DeliveryBatch> | undefined> {
    const { config, query } = this.route;
    const { refusals } = this.options;
    // A database shows its stale rows to readers. A log of changes can wait for the next result to void its own.
    if ('url' in config && this.needsRepair(mark)) return this.batchesAfter(mark);
    if (query?.mode === 'append' && !mark.lacksResults && (await refusals?.hasLostLetters(mark)))
      return this.recordLoss(query, mark);
    const asked = await refusals?.replayDue(mark);
    if (!query || !refusals || asked === undefined)
      return (await this.isBehind(mark.sequence, when)) ? this.batchesAfter(mark) : undefined;
    if (this.needsEveryChange && (await this.isBehind(mark.sequence, 'flush'))) return this.batchesAfter(mark);
    return this.replay(query, refusals, mark, asked);
  }

  private get needsEveryChange(): boolean {
    return this.sink.feed === 'changes' && this.sink.holdsTable;
  }

  /** Whether the sink may hold rows that no later change would put right. */
  private needsRepair({ isInDoubt = false, lineage = this.options.lineage }: Mark): boolean {
    return isInDoubt || (this.needsEveryChange && lineage !== this.options.lineage);
  }

  private async isBehind(sequence: number, when: Urgency): Promise<boolean> {
    const { topic } = this.route;
    const { feed, roll, holdsTable } = this.sink;
    const backlog = await this.store.backlog(topic, sequence);
    if (
      backlog &&
      (when === 'flush' ||
        backlog.sizeBytes >= roll.sizeBytes ||
        Math.abs(this.options.now() - backlog.oldestAtMs) >= roll.ageMs)
    )
      return true;
    if (this.owesTable || !holdsTable) return this.owesTable;
    const { trimmed, head } = await this.store.bounds(topic);
    if (feed === 'final') return trimmed > Math.max(sequence, this.sinceSequence);
    // The table has missed changes, or has some that a restore undid.
    return sequence < trimmed || sequence > head;
  }

  private async *recordLoss({ output }: QueryPlan, mark: Mark): AsyncGenerator<DeliveryBatch> {
    const rows = new FrameBuilder(storagesOf(output));
    yield { rows, mark: { ...mark, lacksResults: true }, createdAtMs: this.options.now() };
  }

  private async *replay(
    query: QueryPlan,
    refusals: RefusalLog,
    from: Mark,
    asked: number,
  ): AsyncGenerator<DeliveryBatch> {
    const { store, route, sink, sinceSequence, whenDurable } = this;
    if (sink.feed === 'table') {
      await refusals.settle(from, [], asked);
      return yield* this.batchesAfter(from);
    }
    const limits = { sizeBytes: sink.roll.sizeBytes, nowMs: this.options.now() };
    yield* replayBatches({ store, route, query, refusals, sinceSequence, whenDurable, ...limits }, from, asked);
  }

  private async *batchesAfter(from: Mark): AsyncGenerator<DeliveryBatch> {
    const { store, sink } = this;
    const { topic, query } = this.route;
    const { lineage } = this.options;
    if (query && sink.feed === 'table') return yield* this.readTable(query);

    const mayMiss = sink.feed === 'final' && sink.holdsTable;
    const { trimmed } = await store.bounds(topic);
    let mark: Mark = { ...from, lineage, isInDoubt: undefined };
    const hasGap = (previous: number): boolean => mayMiss && previous > Math.max(mark.sequence, this.sinceSequence);
    if (hasGap(trimmed)) {
      const deliveryBatch = await this.gapBatch(mark, trimmed);
      yield deliveryBatch;
      mark = deliveryBatch.mark;
    }
    let sizeBytes = 0;
    for await (const result of store.results(topic, mark.sequence)) {
      if (this.needsEveryChange && (result.previous !== mark.sequence || this.needsRepair(from))) break;
      // Freed just now, by a report from before the sink went back.
      if (hasGap(result.previous)) throw new ConflictError(sink.label);
      const deliveryBatch = toDeliveryBatch(query, result, mark);
      yield deliveryBatch;
      mark = deliveryBatch.mark;
      sizeBytes += result.sizeBytes;
      if (sizeBytes >= sink.roll.sizeBytes) return;
    }
    if (query && this.needsEveryChange && sizeBytes === 0)
      yield* this.catchUp(query, { ...mark, isInDoubt: from.isInDoubt });
  }

  /** A file takes its table in any number of batches, so one that has spilled is never held whole. */
  private async *readTable(query: QueryPlan): AsyncGenerator<DeliveryBatch> {
    const { store, sink, route } = this;
    const reading = await this.whenDurable(async () => {
      const { head } = await store.bounds(route.topic);
      const frames = 'path' in route.config ? scanSpilledTable(store, query) : undefined;
      return frames ? { head, frames } : readLive(store, query, sink.label);
    });
    const nowMs = this.options.now();
    if (!('frames' in reading)) return yield toTableBatch(reading, nowMs);
    for (const live of reading.frames) yield toTableBatch({ head: reading.head, live, overlapping: [] }, nowMs);
  }

  /** Records the loss of the results up to `trimmed`. Of their rows, only those kept as dead letters are left to give. */
  private async gapBatch(from: Mark, trimmed: number): Promise<DeliveryBatch> {
    const { config, query } = this.route;
    const mayBeStale = !query || overwriteKeyOf(config, query) !== undefined;
    const letters = mayBeStale ? [] : await this.options.refusals?.forgotten(from, trimmed);
    return {
      rows: parseLetters(query?.output ?? [], letters ?? []).rows,
      mark: { ...from, sequence: trimmed, lacksResults: true },
      createdAtMs: this.options.now(),
    };
  }

  private async *catchUp(query: QueryPlan, from: Mark): AsyncGenerator<DeliveryBatch> {
    const { store, route, sink } = this;
    const mark = { ...from };
    if (mark.sealedThroughMicros !== undefined && sink.lastSeparableEnd)
      mark.sealedThroughMicros = sink.lastSeparableEnd(mark.sealedThroughMicros);
    if (await hasMissedResults(store, route, query, mark, this.sinceSequence)) mark.lacksResults = true;
    const reading = await this.whenDurable(() =>
      query.keyColumns ? readLive(store, query, sink.label) : this.readSteadily(query),
    );
    yield* catchUpBatches(store, query, mark, reading, this.options.now());
  }

  /** Reads between two changes. A row without a key would otherwise come twice: in the table, and in its change. */
  private async readSteadily(query: QueryPlan): Promise<LiveReading> {
    for (let attempt = 0; attempt < STEADY_READ_ATTEMPTS; attempt++) {
      const reading = await readLive(this.store, query, this.sink.label);
      if (reading.overlapping.length === 0) return reading;
    }
    throw new ConflictError(this.sink.label);
  }
}
