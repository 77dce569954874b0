import { type Log, RunError } from '@tidemark/common';
import type { Mark, Parcel, Sink } from '@tidemark/sinks';
import type { Store } from '@tidemark/store';
import { catchUpParcels, parcelOf, tableParcels } from './parcels.ts';
import type { Route } from './routes.ts';

export type Urgency = 'when-due' | 'flush';

export interface DeliveryOptions {
  /** Other processes write to the sink too, so its mark is read afresh each time, and the outbox may be behind it. */
  isShared: boolean;
  /** Changes when the query is reset. */
  lineage: number;
  now: () => number;
  log: Log;
}

/** Carries one stream of the outbox to one sink. It makes one attempt at a time. */
export class Delivery {
  /** Undefined until the sink is open, and after a failure. */
  mark?: Mark;
  /** With the `table` feed, what the sink holds is not known to be current until this process has written it. */
  private owesTable: boolean;

  constructor(
    private readonly store: Store,
    readonly route: Route,
    readonly sink: Sink,
    private readonly options: DeliveryOptions,
  ) {
    this.owesTable = sink.feed === 'table';
  }

  async open(): Promise<Mark> {
    this.mark = undefined;
    const mark = await this.sink.open();
    if (!this.options.isShared && mark.sequence > (await this.store.bounds(this.route.stream)).head) {
      throw new RunError(
        `${this.sink.label} holds later results than the data directory, which seems to be an older copy.`,
        'Restore both from the same moment, or move the output away: kept results are then written again.',
      );
    }
    this.mark = mark;
    return mark;
  }

  /** Whether there is something to write to a sink that has come to `sequence`. */
  async isDue(sequence: number, when: Urgency): Promise<boolean> {
    const { stream } = this.route;
    const { feed, roll, holdsTable } = this.sink;
    const backlog = await this.store.backlog(stream, sequence);
    if (
      backlog &&
      (when === 'flush' ||
        backlog.sizeBytes >= roll.sizeBytes ||
        Math.abs(this.options.now() - backlog.oldestAtMs) >= roll.ageMs)
    )
      return true;
    if (this.owesTable || feed === 'final' || !holdsTable) return this.owesTable;
    // The table has missed changes, or has some that a restore undid.
    const { trimmed, head } = await this.store.bounds(stream);
    return sequence < trimmed || sequence > head;
  }

  /** Writes what is due, or with `flush` all there is, and calls `onWritten` after each write. */
  async step(when: Urgency, onWritten: (mark: Mark) => Promise<void> = async () => {}): Promise<Mark> {
    let mark = this.mark && !this.options.isShared ? this.mark : await this.open();
    while (await this.isDue(mark.sequence, when)) {
      this.mark = undefined;
      mark = await this.sink.write(this.parcelsAfter(mark));
      this.mark = mark;
      this.owesTable = false;
      await onWritten(mark);
    }
    return mark;
  }

  private async *parcelsAfter(from: Mark): AsyncGenerator<Parcel> {
    const { store, sink } = this;
    const { stream, query } = this.route;
    const { lineage, now, log } = this.options;
    if (query && sink.feed === 'table') return yield* tableParcels(store, query, now());

    let mark: Mark = { ...from, lineage };
    let sizeBytes = 0;
    const needsEveryChange = sink.feed === 'changes' && sink.holdsTable;
    for await (const result of store.results(stream, from.sequence)) {
      const follows = result.previous === mark.sequence && (from.lineage ?? lineage) === lineage;
      if (needsEveryChange && !follows) break;
      if (sink.holdsTable && mark.sequence > 0 && result.previous > mark.sequence)
        log.warn(`${sink.label} lacks results that were freed while it was not among the pipeline's sinks.`);
      const parcel = parcelOf(query, result, mark);
      yield parcel;
      mark = parcel.mark;
      sizeBytes += result.sizeBytes;
      if (sizeBytes >= sink.roll.sizeBytes) return;
    }
    if (query && needsEveryChange && sizeBytes === 0) yield* catchUpParcels(store, query, mark, now());
  }
}
