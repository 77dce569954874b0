import { rest } from '@tidemark/concurrency';
import { isPassing, type Lease } from '@tidemark/store';
import type { Member } from './member.ts';

const RENEWALS_PER_TTL = 6;
const STANDBY_POLL_MS = 200;
/** A failure that starting over will not cure is not retried in a hurry. */
const FAILURE_REST_MS = 2000;

export type Work = (lease: Lease, signal: AbortSignal) => Promise<void>;

/** Does `work` while keeping its lease alive, and then gives the lease up. The work is told to stop if the lease is lost. */
export async function holding(
  { store, leaseTtlMs }: Member,
  lease: Lease,
  signal: AbortSignal,
  work: Work,
): Promise<void> {
  const ended = new AbortController();
  const end = (): void => ended.abort();
  const renewing = new AbortController();
  let loss: { error: unknown } | undefined;
  const renew = async (): Promise<void> => {
    for (
      await rest(leaseTtlMs / RENEWALS_PER_TTL, renewing.signal);
      !renewing.signal.aborted;
      await rest(leaseTtlMs / RENEWALS_PER_TTL, renewing.signal)
    ) {
      await store.renew(lease, leaseTtlMs);
    }
  };
  renew().catch((error) => {
    loss = { error };
    end();
  });
  signal.addEventListener('abort', end);
  if (signal.aborted) end();
  try {
    await work(lease, ended.signal);
    if (loss) throw loss.error;
  } finally {
    signal.removeEventListener('abort', end);
    renewing.abort();
    // If this fails too, the lease runs out by itself.
    await store.release(lease).catch(() => {});
  }
}

/** Stands by for a lease, and does `work` whenever it has it, until the work finishes or `signal` aborts. */
export async function whenLeading(member: Member, name: string, signal: AbortSignal, work: Work): Promise<void> {
  while (!signal.aborted) {
    try {
      const lease = await member.store.acquire(name, member.owner, member.leaseTtlMs);
      if (lease) return await holding(member, lease, signal, work);
      await rest(STANDBY_POLL_MS, signal);
    } catch (error) {
      member.onFailure(error);
      await rest(isPassing(error) ? STANDBY_POLL_MS : FAILURE_REST_MS, signal);
    }
  }
}
