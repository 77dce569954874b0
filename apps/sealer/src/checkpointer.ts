import { answer, beginCheckpoint, type Member, openRequest } from '@tidemark/cluster';
import { messageOf } from '@tidemark/common';
import type { Peaks } from '@tidemark/engine';
import { isPassing, type Lease } from '@tidemark/store';

const RETRY_MS = 10_000;

/** Takes checkpoints on time and on request. One that fails is reported and tried again, and sealing goes on. */
export class Checkpointer {
  lastTakenAtMs = 0;
  failures = 0;
  private notBeforeMs = 0;
  private shelving?: Promise<void>;

  constructor(private readonly member: Member) {}

  /** Goes on from the last checkpoint on the shelf, so that changing sealers neither hurries nor delays the next. */
  async resume(): Promise<void> {
    const [latest] = await this.member.shelf.checkpoints().catch(() => []);
    this.lastTakenAtMs = latest?.takenAtMs ?? 0;
  }

  async step(lease: Lease, peaks: Peaks): Promise<void> {
    const { plan, store, leaseTtlMs } = this.member;
    const { intervalMs } = plan.pipeline.checkpoints;
    const request = openRequest(peaks, 'checkpoint');
    const nowMs = Date.now();
    const isDue = request !== undefined || (intervalMs > 0 && nowMs - this.lastTakenAtMs >= intervalMs);
    if (!isDue || this.shelving || nowMs < this.notBeforeMs) return;

    const shelve = await beginCheckpoint(this.member, lease, leaseTtlMs).catch((error) =>
      isPassing(error) ? Promise.reject(error) : this.failed(error),
    );
    const finish = async (): Promise<void> => {
      await shelve?.();
      this.lastTakenAtMs = nowMs;
      if (request !== undefined) await answer(store, 'checkpoint', request);
    };
    if (!shelve) return;
    this.shelving = finish()
      .catch((error) => this.failed(error))
      .finally(() => {
        this.shelving = undefined;
      });
  }

  async finish(): Promise<void> {
    await this.shelving;
  }

  private failed(error: unknown): undefined {
    this.failures++;
    this.notBeforeMs = Date.now() + RETRY_MS;
    this.member.log.error(messageOf(error));
  }
}
