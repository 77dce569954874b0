import { answer, beginCheckpoint, type Member, openRequest } from '@tidemark/cluster';
import { messageOf } from '@tidemark/common';
import type { HighWaterMarks } from '@tidemark/engine';
import { isPassing, type Lease } from '@tidemark/store';

const RETRY_MS = 10_000;

/** Takes checkpoints on time and on request. One that fails is reported and tried again, and sealing goes on. */
export class Checkpointer {
  lastTakenAtMs = 0;
  failures = 0;
  private notBeforeMs = 0;
  /** High-water marks that were read while it was being answered still show this request as open. */
  private answered?: { lease: Lease; request: number };
  private publishing?: Promise<void>;

  constructor(private readonly member: Member) {}

  /** Goes on from the last checkpoint in storage, so that changing sealers neither hurries nor delays the next. */
  async resume(): Promise<void> {
    const [latest] = await this.member.storage.checkpoints().catch(() => []);
    this.lastTakenAtMs = latest?.takenAtMs ?? 0;
  }

  async step(lease: Lease, highWater: HighWaterMarks): Promise<void> {
    const { plan, store, leaseTtlMs } = this.member;
    const { intervalMs } = plan.pipeline.checkpoints;
    const asked = openRequest(highWater, 'checkpoint');
    const request = this.answered?.lease === lease && this.answered.request === asked ? undefined : asked;
    const nowMs = Date.now();
    const isDue = request !== undefined || (intervalMs > 0 && nowMs - this.lastTakenAtMs >= intervalMs);
    if (!isDue || this.publishing || nowMs < this.notBeforeMs) return;

    const publish = await beginCheckpoint(this.member, lease, leaseTtlMs).catch((error) =>
      isPassing(error) ? Promise.reject(error) : this.failed(error),
    );
    const finish = async (): Promise<void> => {
      await publish?.();
      this.lastTakenAtMs = nowMs;
      if (request === undefined) return;
      await answer(store, 'checkpoint', request);
      this.answered = { lease, request };
    };
    if (!publish) return;
    this.publishing = finish()
      .catch((error) => this.failed(error))
      .finally(() => {
        this.publishing = undefined;
      });
  }

  async finish(): Promise<void> {
    await this.publishing;
  }

  private failed(error: unknown): undefined {
    this.failures++;
    this.notBeforeMs = Date.now() + RETRY_MS;
    this.member.log.error(messageOf(error));
  }
}
