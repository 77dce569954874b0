import type { Source } from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import { type EventLog, FencedError, type Lease, openStreamLog } from '@tidemark/store';
import type { Offer, Peers, TurnGrant } from './protocol.ts';
import { StreamShares, type StreamSharesOptions } from './stream-shares.ts';

/** A log that takes writes under a lease which another process holds. */
type LendingLog = EventLog & { borrow(lease: Lease): Lease };

/** This gateway's entry in the list of peers. */
export interface Attendance {
  /** Never used before, so that no message reaches a gateway that has forgotten the earlier ones. */
  address: string;
  /** Called often. */
  renew(): Promise<void>;
  end(): Promise<void>;
}

/** A gateway's side of sharing: it reads and appends the shares that the leader gives it. */
export class ShareReader {
  private readonly streams = new Map<string, StreamShares>();
  private readonly tasks = new Set<Promise<void>>();
  private readonly failed = new AbortController();
  private turnCount = 0;

  constructor(
    private readonly plan: PipelinePlan,
    private readonly log: LendingLog,
    private readonly sources: ReadonlyMap<string, Source>,
    private readonly peers: Peers,
    private readonly options: StreamSharesOptions,
  ) {}

  /** Whether the reading of some stream waits for this gateway. */
  get hasTurn(): boolean {
    return this.turnCount > 0;
  }

  /** Returns when `signal` aborts. It leaves the list if it cannot read a share or answer, and throws the reason. */
  async serve(attendance: Attendance, signal: AbortSignal): Promise<void> {
    const mailbox = this.peers.openMailbox(attendance.address);
    try {
      for (; !signal.aborted; await mailbox.wait(signal)) {
        this.failed.signal.throwIfAborted();
        await attendance.renew();
        for (const text of await mailbox.receive()) this.handle(JSON.parse(text));
      }
    } finally {
      mailbox.close();
      for (const shares of this.streams.values()) this.start(shares.close());
      // If this fails too, the entry runs out by itself.
      await attendance.end().catch(() => {});
      await Promise.all(this.tasks);
    }
  }

  private handle(message: Offer | TurnGrant): void {
    const shares = this.findShares(message);
    if (message.type === 'offer') shares?.accept(message);
    else this.start(this.answer(message, shares));
  }

  /** Undefined for a leader that has been replaced. */
  private findShares({ stream: name, lease }: Offer | TurnGrant): StreamShares | undefined {
    const { plan, log } = this;
    const known = this.streams.get(name);
    if (known && known.lease.epoch >= lease.epoch) return known.lease.epoch === lease.epoch ? known : undefined;
    const stream = plan.streams.find((one) => one.name === name);
    const opener = this.sources.get(name)?.createOpener?.();
    if (!stream || !opener) return undefined;
    if (known) this.start(known.close());
    const shares = new StreamShares(plan, stream, openStreamLog(log, name), log.borrow(lease), opener, this.options);
    this.streams.set(name, shares);
    return shares;
  }

  private async answer(grant: TurnGrant, shares: StreamShares | undefined): Promise<void> {
    this.turnCount++;
    // A turn under that lease may be running still, so it is not known that nothing was written.
    const result = shares ? await shares.takeTurn(grant) : { outcome: { type: 'failed' }, error: undefined };
    this.turnCount--;
    if (!result) return;
    await this.peers.send(grant.replyTo, JSON.stringify({ ...result.outcome, firstInput: grant.firstInput }));
    if (result.error !== undefined && !(result.error instanceof FencedError)) throw result.error;
  }

  private start(work: Promise<void>): void {
    const task = work.catch((error) => this.failed.abort(error)).finally(() => this.tasks.delete(task));
    this.tasks.add(task);
  }
}
