import { messageOf, RunError, TidemarkError } from '@tidemark/common';
import type { StoredResult } from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import type { Sink } from '@tidemark/sinks';
import type { Outbox } from '@tidemark/store';

/** Carries one stream of the outbox to one sink. */
export class Delivery {
  /** The last result that the sink holds. */
  mark = 0;
  /** With the `table` feed, what the sink holds is not known to be current until this run has written it. */
  private owesTable: boolean;

  constructor(
    private readonly outbox: Outbox,
    readonly stream: string,
    private readonly sink: Sink,
    private readonly now: () => number,
    private readonly currentTable?: () => Promise<Frame>,
  ) {
    this.owesTable = sink.feed === 'table';
  }

  async open(): Promise<void> {
    this.mark = await this.naming(this.sink.open());
    if (this.mark <= (await this.outbox.bounds(this.stream)).head) return;
    throw new RunError(
      `${this.sink.label} holds later results than the data directory, which seems to be an older copy.`,
      'Restore both from the same moment, or move the output away: kept results are then written again.',
    );
  }

  /** Writes what is due, or with `flush` all there is. */
  async step(when: 'when-due' | 'flush'): Promise<void> {
    const { sizeBytes, ageMs } = this.sink.roll;
    for (;;) {
      const backlog = await this.outbox.backlog(this.stream, this.mark);
      const isDue =
        backlog &&
        (when === 'flush' || backlog.sizeBytes >= sizeBytes || Math.abs(this.now() - backlog.oldestAtMs) >= ageMs);
      if (!isDue && !this.owesTable) return;
      this.mark = await this.naming(this.sink.write(this.sink.feed === 'table' ? this.table() : this.oneRoll()));
      this.owesTable = false;
    }
  }

  private async *oneRoll(): AsyncGenerator<StoredResult> {
    let sizeBytes = 0;
    for await (const result of this.outbox.results(this.stream, this.mark)) {
      yield result;
      sizeBytes += result.sizeBytes;
      if (sizeBytes >= this.sink.roll.sizeBytes) return;
    }
  }

  private async *table(): AsyncGenerator<StoredResult> {
    const { head } = await this.outbox.bounds(this.stream);
    const rows = await this.currentTable?.();
    if (rows) yield { rows, sequence: head, createdAtMs: this.now(), sizeBytes: 0 };
  }

  private naming<T>(operation: Promise<T>): Promise<T> {
    return operation.catch((error) => {
      if (error instanceof TidemarkError) throw error;
      const remedy = 'Put that right and run again: the results are waiting in the outbox.';
      throw new RunError(`cannot write to ${this.sink.label}: ${messageOf(error)}`, remedy, { cause: error });
    });
  }
}
