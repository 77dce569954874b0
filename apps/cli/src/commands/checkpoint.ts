import {
  acceptLoss,
  checkpointsOf,
  findStore,
  nameOf,
  openCheckpointStorage,
  restoreCheckpoint,
} from '@tidemark/cluster';
import { RunError } from '@tidemark/common';
import { loadPlan } from '@tidemark/loader';
import type { CheckpointInfo } from '@tidemark/run';
import { alignedLines } from '@tidemark/sinks';
import { connect, locate } from '../cluster/connect.ts';
import type { StateFlags } from '../options/shared-options.ts';
import type { Terminal } from '../terminal/terminal.ts';

const LEASE_TTL_MS = 3000;

function print(checkpoints: readonly CheckpointInfo[], terminal: Terminal): Promise<void> {
  const rows = checkpoints.map(({ id, takenAtMs }) => [id, new Date(takenAtMs).toISOString()]);
  return terminal.print(alignedLines(['checkpoint', 'taken at'], rows, []));
}

/** It reads only the checkpoint location, so it works when Redis is gone. */
export async function listCheckpoints(file: string, flags: StateFlags, terminal: Terminal): Promise<void> {
  const { pipeline } = await loadPlan(file, process.env);
  const storage = await openCheckpointStorage(pipeline, locate(flags));
  const checkpoints = await storage.checkpoints();
  if (checkpoints.length > 0) await print(checkpoints, terminal);
  else terminal.note(`There are no checkpoints in ${storage.folder.location}.`);
}

export async function takeCheckpoint(file: string, flags: StateFlags, terminal: Terminal): Promise<void> {
  const plan = await loadPlan(file, process.env);
  const storage = await openCheckpointStorage(plan.pipeline, locate(flags));
  const connection = await connect(flags);
  try {
    const store = await findStore(connection, nameOf(plan.pipeline, flags), storage);
    if (!store)
      throw new RunError(
        `${connection.label} has no state of "${plan.pipeline.name}" in namespace "${flags.namespace}".`,
        'Check --redis and --namespace.',
      );
    const member = {
      plan,
      store,
      connection,
      storage,
      owner: `command-${process.pid}`,
      leaseTtlMs: LEASE_TTL_MS,
      log: terminal.log,
      onFailure: () => {},
    };
    await print([await checkpointsOf(member).take()], terminal);
  } finally {
    connection.close();
  }
}

export async function restore(
  file: string,
  flags: StateFlags & { checkpoint?: string; replace?: boolean; acceptLoss?: boolean },
  terminal: Terminal,
): Promise<void> {
  const { pipeline } = await loadPlan(file, process.env);
  const storage = await openCheckpointStorage(pipeline, locate(flags));
  const connection = await connect(flags);
  try {
    if (flags.acceptLoss) {
      const losses = await acceptLoss(connection, nameOf(pipeline, flags), storage);
      if (losses.length === 0)
        return terminal.note('Redis has lost nothing that is known of, so nothing was given up.');
      return terminal.note(`The pipeline goes on, and its results may lack what was lost: ${losses.join('; ')}.`);
    }
    const { id, takenAtMs } = await restoreCheckpoint(connection, nameOf(pipeline, flags), storage, {
      id: flags.checkpoint,
      replace: flags.replace,
    });
    terminal.note(
      `Restored checkpoint ${id}. Files, topics and streams are read again from there; events sent over HTTP or a socket after ${new Date(takenAtMs).toISOString()} must be sent again. A request counts once if it has the same Idempotency-Key as before.`,
    );
  } finally {
    connection.close();
  }
}
