import type { StoredResult } from '@tidemark/engine';
import type { Outbox } from '@tidemark/store';

/** Reads one topic of the outbox, and notices the results that were freed before or while it was read. */
export class ResultScan {
  /** How many stretches of results it has missed. */
  gapCount = 0;

  /** `sequence` is the last result that is not wanted. */
  constructor(
    private readonly outbox: Outbox,
    private readonly topic: string,
    private sequence: number,
  ) {}

  /** The results that have not been read yet. */
  async *results(): AsyncGenerator<StoredResult> {
    const { head } = await this.outbox.bounds(this.topic);
    for await (const result of this.outbox.results(this.topic, this.sequence)) {
      if (result.previous > this.sequence) this.gapCount++;
      this.sequence = result.sequence;
      yield result;
    }
    if (this.sequence >= head) return;
    // A Redis that was emptied also ends the topic early, and then this throws.
    await this.outbox.bounds(this.topic);
    this.gapCount++;
    this.sequence = head;
  }

  async hasUnread(): Promise<boolean> {
    return (await this.outbox.bounds(this.topic)).head > this.sequence;
  }
}
