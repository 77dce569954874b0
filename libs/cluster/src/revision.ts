import { setTimeout as sleep } from 'node:timers/promises';
import { type Catalog, checkCatalog, readCatalog, reconcile, revisionOf } from '@tidemark/catalog';
import { type Log, RunError } from '@tidemark/common';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES } from '@tidemark/store';
import type { RedisStore } from '@tidemark/store/redis';
import { ask } from './requests.ts';

const SETUP_TTL_MS = 15_000;
const SETUP_POLL_MS = 50;

export interface RevisionOptions {
  /** Which revisions this process may put in force, in place of another. */
  mayImpose: 'none' | 'new' | 'any';
  resets?: readonly string[];
  log: Log;
}

/** An old process that restarts in the middle of a rollout must not undo it. */
function checkMayImpose(plan: PipelinePlan, catalog: Catalog, { mayImpose }: RevisionOptions): void {
  const revision = revisionOf(plan);
  const { name, file } = plan.pipeline;
  if (mayImpose === 'any' || (catalog.revision ?? revision) === revision) return;
  if (mayImpose === 'none') {
    throw new RunError(
      `pipeline "${name}" runs with other queries, columns or sinks than ${file}.`,
      'Give this service the file that the workers have.',
    );
  }
  if (catalog.superseded?.includes(revision)) {
    throw new RunError(
      `${file} is an earlier version of pipeline "${name}".`,
      'Use the current file, or pass --roll-back to go back to this one.',
    );
  }
}

/** Puts this process's queries in force, unless they already are. Processes with other queries are then fenced. */
export async function agreeOnRevision(
  plan: PipelinePlan,
  store: RedisStore,
  owner: string,
  options: RevisionOptions,
): Promise<void> {
  const { resets = [], log } = options;
  const revision = revisionOf(plan);
  const isAgreed = async (): Promise<boolean> =>
    resets.length === 0 && (await store.revision()) === revision && (await readCatalog(store)).revision === revision;
  store.workAs(revision);
  while (!(await isAgreed())) {
    const lease = await store.acquire(LEASES.setup, owner, SETUP_TTL_MS);
    if (!lease) {
      await sleep(SETUP_POLL_MS);
      continue;
    }
    try {
      if (await isAgreed()) return;
      checkMayImpose(plan, await readCatalog(store), options);
      await checkCatalog(plan, store, resets);
      // No process has this revision, so nothing moves while the catalog changes.
      await store.putInForce('changing');
      await reconcile(plan, store, resets, log);
      await store.renew(lease, SETUP_TTL_MS);
      await store.putInForce(revision);
      // An earlier checkpoint would take the change back, so no recovery may use it.
      if (plan.pipeline.checkpoints.intervalMs > 0) await ask(store, 'checkpoint');
      return;
    } finally {
      await store.release(lease);
    }
  }
}
