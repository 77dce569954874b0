import { Alarm } from '@tidemark/concurrency';
import { frameSizeBytes } from '@tidemark/formats';
import type { DealtStep } from '../source-decoder.ts';

/** The rest of a share that decodes to more than this is decoded during its turn. */
const MAX_HELD_BYTES = 64 << 20;
/** Every change rings, so this is only a bound. */
const WAIT_MS = 1000;

interface Share {
  firstInput: number;
  steps: DealtStep[];
  isRead?: boolean;
  isDropped?: boolean;
  failure?: { error: unknown };
}

function measure({ parts = [] }: DealtStep): number {
  const sizes = parts.flatMap((part) =>
    part ? [frameSizeBytes(part.events), ...part.rejected.map(({ bytes }) => bytes.length)] : [],
  );
  return sizes.reduce((sum, size) => sum + size, 0);
}

/** Decodes one stream's shares ahead of their turns, one after another, and holds their steps. */
export class DecodedShares {
  private readonly shares: Share[] = [];
  private heldBytes = 0;
  private inTurn?: Share;
  private decoding = Promise.resolve();
  private readonly room = new Alarm();
  private readonly progress = new Alarm();

  add(firstInput: number, decode: () => AsyncIterable<DealtStep>): void {
    const share: Share = { firstInput, steps: [] };
    this.shares.push(share);
    this.decoding = this.decoding.then(() => this.fill(share, decode));
  }

  /** The share's steps. They end early if it is dropped. Earlier shares are dropped now, since the leader has passed them. */
  async *take(firstInput: number): AsyncGenerator<DealtStep> {
    this.dropBefore(firstInput);
    const [share] = this.shares;
    if (share?.firstInput !== firstInput) return;
    this.inTurn = share;
    try {
      while (!share.isDropped) {
        if (share.failure) throw share.failure.error;
        const step = share.steps.shift();
        if (step) {
          this.heldBytes -= measure(step);
          this.room.ring();
          yield step;
        } else if (share.isRead) return;
        else await this.progress.wait(WAIT_MS);
      }
    } finally {
      this.inTurn = undefined;
      this.dropBefore(firstInput + 1);
    }
  }

  /** Resolves when decoding has stopped. */
  close(): Promise<void> {
    this.dropBefore(Number.POSITIVE_INFINITY);
    return this.decoding;
  }

  private async fill(share: Share, decode: () => AsyncIterable<DealtStep>): Promise<void> {
    try {
      await this.waitForRoom(share);
      for await (const step of share.isDropped ? [] : decode()) {
        if (share.isDropped) break;
        share.steps.push(step);
        this.heldBytes += measure(step);
        this.progress.ring();
        await this.waitForRoom(share);
      }
    } catch (error) {
      share.failure = { error };
    }
    share.isRead = true;
    this.progress.ring();
  }

  /** Every other gateway waits for a turn to end, so the next share does not take this thread from it. */
  private async waitForRoom(share: Share): Promise<void> {
    while (!share.isDropped && (this.heldBytes >= MAX_HELD_BYTES || (this.inTurn ?? share) !== share))
      await this.room.wait(WAIT_MS);
  }

  private dropBefore(firstInput: number): void {
    while (this.shares.length > 0 && this.shares[0].firstInput < firstInput) {
      const [share] = this.shares.splice(0, 1);
      share.isDropped = true;
      for (const step of share.steps.splice(0)) this.heldBytes -= measure(step);
    }
    this.room.ring();
    this.progress.ring();
  }
}
