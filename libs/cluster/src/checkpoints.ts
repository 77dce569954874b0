import { messageOf, RunError, TidemarkError, UsageError } from '@tidemark/common';
import { Alarm } from '@tidemark/concurrency';
import { CorruptDataError } from '@tidemark/formats';
import { cursorIn } from '@tidemark/ingest';
import type { CheckpointInfo, Checkpoints } from '@tidemark/run';
import { LEASES, type Lease, viewStream } from '@tidemark/store';
import {
  CHECKPOINT_KEY,
  type PipelineName,
  type RedisConnection,
  RedisStore,
  restoreSnapshot,
  writeSnapshot,
} from '@tidemark/store/redis';
import type { CheckpointStorage, PublishedCheckpoint } from './checkpoint-storage.ts';
import { holding } from './leadership.ts';
import type { Member } from './member.ts';
import { answer, ask, pollAnswer } from './requests.ts';

const POLL_MS = 50;
const ANSWER_TIMEOUT_MS = 120_000;

/**
 * Dumps the state, during which the caller, as leader, frees and relays nothing. Returns the rest of the work, which may
 * run beside that.
 */
export async function beginCheckpoint(
  { plan, store, storage }: Member,
  lease: Lease,
  ttlMs: number,
): Promise<() => Promise<void>> {
  const named = <T>(work: Promise<T>): Promise<T> =>
    work.catch((error) =>
      Promise.reject(
        error instanceof TidemarkError
          ? error
          : new RunError(`cannot write a checkpoint to ${storage.folder.location}: ${messageOf(error)}`),
      ),
    );
  const takenAtMs = Date.now();
  // Redis hears of it first, so a checkpoint that it has not heard of shows that it has gone back.
  await store.record({ highWater: new Map([[CHECKPOINT_KEY, takenAtMs]]) }, lease);
  const isReplicated = await store.tryToReplicate([store.slots.all]);
  const metadata = await store.metadata();
  const batches = new Map(plan.streams.map(({ name }) => [name, cursorIn(viewStream(metadata, name)).batch]));
  const draft = storage.draftName();
  await named(storage.folder.draftPath(draft).then((path) => writeSnapshot(store, path, !isReplicated)));
  // If another sealer has been at work meanwhile, the dump is not a consistent cut.
  await store.renew(lease, ttlMs);
  return () => named(storage.publish(draft, takenAtMs, batches, plan.pipeline.checkpoints.keep));
}

/** Asks the sealer, or stands in for it if there is none. */
async function awaitCheckpoint(member: Member, answered: Alarm): Promise<void> {
  const { store, owner, leaseTtlMs } = member;
  const number = await ask(store, 'checkpoint');
  for (
    const deadlineMs = Date.now() + ANSWER_TIMEOUT_MS;
    !(await pollAnswer(store, 'checkpoint', number));
    await answered.wait(POLL_MS)
  ) {
    if (Date.now() > deadlineMs) throw new RunError('the sealer has not taken the checkpoint.', 'Its log says why.');
    const lease = (await store.holder(LEASES.sealer))
      ? undefined
      : await store.acquire(LEASES.sealer, `${owner}-checkpoint`, leaseTtlMs);
    if (!lease) continue;
    await holding(member, lease, new AbortController().signal, async () =>
      (await beginCheckpoint(member, lease, leaseTtlMs))(),
    );
    await answer(store, 'checkpoint', number);
  }
}

async function takeCheckpoint(member: Member): Promise<CheckpointInfo> {
  const { store, storage, connection } = member;
  const answered = new Alarm();
  const stopListening = connection.listen(store.channel('answered'), () => answered.ring());
  await awaitCheckpoint(member, answered).finally(stopListening);
  const [latest] = await storage.checkpoints();
  if (!latest)
    throw new RunError(
      `the sealer keeps its checkpoints elsewhere than ${storage.folder.location}.`,
      'Give every service the same checkpoint location.',
    );
  return latest;
}

export function checkpointsOf(member: Member): Checkpoints {
  return { list: () => member.storage.checkpoints(), take: () => takeCheckpoint(member) };
}

/** Fills Redis from the checkpoint `id`, or else the latest. */
export async function restoreCheckpoint(
  connection: RedisConnection,
  name: PipelineName,
  storage: CheckpointStorage,
  { id, replace }: { id?: string; replace?: boolean },
): Promise<PublishedCheckpoint> {
  const checkpoints = await storage.checkpoints();
  const checkpoint = checkpoints.find((candidate) => id === undefined || candidate.id === id);
  if (!checkpoint)
    throw new UsageError(
      `there is no ${id ? 'such ' : ''}checkpoint in ${storage.folder.location}.`,
      '`tidemark checkpoint list` shows those there are.',
    );
  if (!replace && (await RedisStore.find(connection, name))) {
    throw new RunError(
      `${connection.label} still holds state of "${name.pipeline}".`,
      'Add --replace to discard it for the checkpoint.',
    );
  }
  try {
    // Going back past later checkpoints was the operator's choice, and is no loss to report.
    const checkpointedAtMs = Math.max(Date.now(), checkpoints[0].takenAtMs);
    await storage.withCheckpointFile(checkpoint.id, (path) =>
      restoreSnapshot(connection, name, path, checkpointedAtMs),
    );
  } catch (error) {
    if (!(error instanceof CorruptDataError)) throw error;
    throw new RunError(
      `checkpoint ${checkpoint.id} is damaged: ${error.message}. Redis is as it was.`,
      'Name an earlier one with --checkpoint.',
    );
  }
  return checkpoint;
}

/** Lets a pipeline that has stopped at a loss go on with what Redis still holds. Returns what was given up. */
export async function acceptLoss(
  connection: RedisConnection,
  name: PipelineName,
  storage: CheckpointStorage,
): Promise<string[]> {
  const store = await RedisStore.find(connection, name, { storage });
  if (store) return store.acceptLoss();
  throw new RunError(
    `${connection.label} holds no state of "${name.pipeline}" to go on with.`,
    'Check --redis and --namespace, or restore a checkpoint.',
  );
}
