import { Loop } from '@tidemark/concurrency';
import type { PartitionProgress } from '@tidemark/engine';
import type { Pace, Share } from '@tidemark/execution';
import type { LookupTables } from '@tidemark/lookup';
import type { Database, DuckConnection } from '@tidemark/sql';
import { FencedError, isPassing } from '@tidemark/store';
import type { Member } from '../member.ts';
import { openRequest } from '../requests.ts';
import { ShareSealer } from './share-sealer.ts';

const RENEWALS_PER_TTL = 6;
const IDLE_POLL_MS = 100;
/** Every commit rings the alarm, so under load this bounds how often the shares are looked at. */
const MIN_GAP_MS = 15;
/** A failure that starting over will not cure is not retried in a hurry. */
const FAILURE_REST_MS = 2000;

/** A trigger that takes 10 ms follows the last within 50 ms, and slow ones take a fifth of the time. */
const LIVE_PACE: Pace = { factor: 4, maxMs: 3000 };

export interface KeeperOptions {
  pollMs?: number;
  pace?: Pace;
}

/** The shares of the sealing that one process holds. They take turns, and one that fails is given up without the others. */
export class ShareKeeper {
  failures = 0;
  private readonly sealers = new Map<Share, ShareSealer>();
  private readonly notBeforeMs = new Map<Share, number>();
  private readonly working: Loop;
  private readonly renewing: Loop;
  private readonly stopListening: () => void;
  private duckConnection?: Promise<DuckConnection>;
  /** The shares that are known to have news. The rest are looked at now and then, and at a flush. */
  private readonly woken = new Set<Share>();
  private lookedAtMs = 0;
  private polledAtMs = 0;
  private isFlushing = false;

  constructor(
    private readonly member: Member,
    private readonly database: Database,
    private readonly tables: LookupTables,
    private readonly options: KeeperOptions = {},
  ) {
    const { store, connection, leaseTtlMs, onFailure } = member;
    const { pollMs = IDLE_POLL_MS } = options;
    this.working = new Loop(() => this.work().catch((error) => void onFailure(error)), pollMs, onFailure);
    this.renewing = new Loop(() => this.renew(), leaseTtlMs / RENEWALS_PER_TTL, onFailure);
    this.stopListening = connection.listen(store.channel('flushing'), () => {
      this.isFlushing = true;
      this.wake();
    });
  }

  get held(): Share[] {
    return [...this.sealers.keys()];
  }

  wake(shares: readonly Share[] = this.held): void {
    for (const share of shares) this.woken.add(share);
    this.working.alarm.ring();
  }

  async take(share: Share, how: 'acquire' | 'seize'): Promise<void> {
    const { plan, store, owner, leaseTtlMs } = this.member;
    if (this.sealers.has(share) || performance.now() < (this.notBeforeMs.get(share) ?? 0)) return;
    this.duckConnection ??= this.database.connect(plan.pipeline.functions);
    const connection = await this.duckConnection;
    const lease = await store.sealing.acquire(share.name, owner, leaseTtlMs, how);
    if (!lease) return;
    const context = {
      plan,
      store,
      connection,
      now: Date.now,
      tables: this.tables,
      pace: this.options.pace ?? LIVE_PACE,
    };
    this.sealers.set(share, new ShareSealer(share, lease, context));
    this.wake([share]);
  }

  /** A step that is under way is fenced, and the next holder does it again. */
  async giveUp(share: Share): Promise<void> {
    const sealer = this.sealers.get(share);
    this.sealers.delete(share);
    // If this fails, the lease runs out by itself.
    if (sealer) await this.member.store.release(sealer.lease).catch(() => {});
  }

  async stop(): Promise<void> {
    this.stopListening();
    await this.working.stop();
    await this.renewing.stop();
    await Promise.all(this.held.map((share) => this.giveUp(share)));
  }

  private async work(): Promise<number | undefined> {
    const { store } = this.member;
    if (this.sealers.size === 0) return undefined;
    const earlyMs = this.lookedAtMs + MIN_GAP_MS - performance.now();
    if (earlyMs >= 1 && !this.isFlushing) return earlyMs;
    this.isFlushing = false;
    const sealers = this.takeDue();
    // All is read after these leases were granted, so none of it is from before a recovery.
    const flush = openRequest(await store.record({}), 'flush');
    let ofAll: Promise<PartitionProgress[]> | undefined;
    const readProgress = async ({ share: { partition } }: ShareSealer): Promise<PartitionProgress[]> => {
      if (partition !== undefined) return [await store.sealing.readProgress(partition)];
      ofAll ??= store.progress();
      return ofAll;
    };
    const progress = await Promise.all(sealers.map(readProgress));
    for (const [index, sealer] of sealers.entries()) {
      if (this.sealers.get(sealer.share) === sealer)
        await sealer.step(progress[index], flush).catch((error) => this.fail(sealer, error));
    }
    this.lookedAtMs = performance.now();
    return undefined;
  }

  private takeDue(): ShareSealer[] {
    const isPollDue = performance.now() - this.polledAtMs >= (this.options.pollMs ?? IDLE_POLL_MS);
    const takesAll = isPollDue || this.woken.size === 0;
    if (takesAll) this.polledAtMs = performance.now();
    const due = [...this.sealers.values()].filter(({ share }) => takesAll || this.woken.has(share));
    this.woken.clear();
    return due;
  }

  private async renew(): Promise<undefined> {
    const { store, leaseTtlMs } = this.member;
    const renewOne = (sealer: ShareSealer): Promise<void> =>
      store.renew(sealer.lease, leaseTtlMs).catch((error) => this.fail(sealer, error));
    await Promise.all([...this.sealers.values()].map(renewOne));
  }

  private async fail(sealer: ShareSealer, error: unknown): Promise<void> {
    const { share } = sealer;
    if (this.sealers.get(share) !== sealer) return;
    if (!isPassing(error)) {
      this.failures++;
      this.notBeforeMs.set(share, performance.now() + FAILURE_REST_MS);
    }
    // Every change of leader ends all shares, which is no news.
    if (!(error instanceof FencedError)) this.member.onFailure(error);
    await this.giveUp(share);
  }
}
