import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { checkCatalog, readCatalog, revisionOf, withStoredPartitioning } from '@tidemark/catalog';
import { isUrl, RunError, UsageError } from '@tidemark/common';
import { ConflictError, openFolder } from '@tidemark/disk';
import { isReplayable } from '@tidemark/ingest';
import type { Pipeline } from '@tidemark/pipeline';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import { dataDirectoryOf } from '@tidemark/run';
import type { PipelinePlan } from '@tidemark/sql';

import {
  type Layout,
  lostState,
  type PipelineName,
  type RedisConnection,
  RedisStore,
  type RedisStoreOptions,
} from '@tidemark/store/redis';
import { CheckpointStorage } from './checkpoint-storage.ts';
import type { Member } from './member.ts';
import { agreeOnRevision, type RevisionOptions } from './revision.ts';

/** Divides evenly among 1, 2, 3, 4 and 6 workers. */
const DEFAULT_PARTITIONS = 12;
const DEFAULT_LEASE_TTL_MS = 3000;

/** Where a pipeline is in a cluster. */
export interface StateLocation {
  namespace: string;
  dataDirectory?: string;
  /** An absolute path or an s3:// URL, in place of the pipeline's `checkpoints.path`. */
  checkpointLocation?: string;
}

export interface JoinOptions extends StateLocation, RevisionOptions {
  role: string;
  replicaCount?: number;
  leaseTtlMs?: number;

  onFailure: (error: unknown) => void;
}

export function nameOf({ name }: Pipeline, { namespace }: StateLocation): PipelineName {
  return { namespace, pipeline: name };
}

export async function openCheckpointStorage(
  pipeline: Pipeline,
  { namespace, dataDirectory, checkpointLocation }: StateLocation,
): Promise<CheckpointStorage> {
  const root =
    checkpointLocation ?? pipeline.checkpoints.path ?? join(dataDirectoryOf(pipeline, dataDirectory), '_cluster');
  return new CheckpointStorage(
    await openFolder(isUrl(root) ? `${root}/${namespace}/${pipeline.name}` : join(root, namespace, pipeline.name)),
  );
}

/**
 * The pipeline's state, if it has any, once it has proved whole. An empty Redis is taken for a new pipeline only if the
 * checkpoint storage knows of no other. With a `layout`, a state that has lost even the record of its layout
 * can be repaired.
 */
export async function findStore(
  connection: RedisConnection,
  name: PipelineName,
  storage: CheckpointStorage,
  { layout, ...given }: RedisStoreOptions & { layout?: Layout } = {},
): Promise<RedisStore | undefined> {
  // The identity is written after the state is made, so in this order a state that is being made is never called lost.
  const known = await storage.identity();
  const options = { ...given, storage };
  let store = await RedisStore.find(connection, name, options);
  if (known !== undefined && !store) {
    if (!layout) throw lostState(name, `${storage.folder.location} is of a state that is not there`);
    store = RedisStore.expected(connection, name, known, layout, options);
  }
  if (known === undefined || store?.id === known) return store?.check().then(() => store);
  throw new RunError(
    `the state of "${name.pipeline}" in ${connection.label} is not the one that ${storage.folder.location} belongs to.`,
    'Check --redis and --namespace. To go back to the checkpointed state, run `tidemark restore --replace`.',
  );
}

async function findOrCreate(
  plan: PipelinePlan,
  connection: RedisConnection,
  storage: CheckpointStorage,
  options: JoinOptions,
): Promise<RedisStore> {
  const { pipeline } = plan;
  const name = nameOf(pipeline, options);
  const wanted = { partitionCount: pipeline.partitions ?? DEFAULT_PARTITIONS, partitionBy: findLayoutColumn(plan) };
  const storeOptions: RedisStoreOptions = {
    replicaCount: options.replicaCount,
    storage,
    // The admin service only reads, and would then serve what the checkpoint held as if it were all.
    mayRestore: options.role !== 'admin',
    hasPushedStream: pipeline.streams.some(({ source }) => !isReplayable(source)),
    hasReplayableStream: pipeline.streams.some(({ source }) => isReplayable(source)),
    warn: (message) => options.log.warn(message),
  };
  const store =
    (await findStore(connection, name, storage, { ...storeOptions, layout: wanted })) ??
    (await RedisStore.create(connection, name, wanted, storeOptions));
  if ((await storage.identity()) === undefined) {
    options.log.info(`Checkpoints begin in ${storage.folder.location}, which knows of no earlier state.`);
    await storage
      .writeIdentity(store.id)
      .catch((error) => (error instanceof ConflictError ? undefined : Promise.reject(error)));
  }
  checkLayout(plan, store);
  return store;
}

/** Throws if the state in Redis would refuse this file. Changes nothing. */
export async function checkFitsState(
  plan: PipelinePlan,
  connection: RedisConnection,
  where: StateLocation,
): Promise<void> {
  const store = await RedisStore.find(connection, nameOf(plan.pipeline, where));
  if (!store) return;
  checkLayout(plan, store);
  // An earlier file is judged when it is joined, since its process may only have to wait.
  const { revision, superseded = [] } = await readCatalog(store);
  if (![revision, ...superseded].includes(revisionOf(plan))) await checkCatalog(plan, store, []);
}

/** The layout has the default stream's column, and the catalog those of the others. */
function findLayoutColumn({ streams }: PipelinePlan): string {
  return streams.find(({ name }) => name === DEFAULT_STREAM)?.config.partitionBy ?? '';
}

function checkLayout(plan: PipelinePlan, { layout: { partitionCount, partitionBy } }: RedisStore): void {
  const { pipeline } = plan;
  if (partitionBy === findLayoutColumn(plan) && partitionCount === (pipeline.partitions ?? partitionCount)) return;
  throw new UsageError(
    `${pipeline.file}: the state in Redis has ${partitionCount} partitions, by ${partitionBy || 'no column'}, and that cannot change.`,
    'Put `partitions` and `partition_by` back, or start afresh in another --namespace.',
  );
}

export async function joinPipeline(
  plan: PipelinePlan,
  connection: RedisConnection,
  options: JoinOptions,
): Promise<Member> {
  const { role, log, onFailure, leaseTtlMs = DEFAULT_LEASE_TTL_MS } = options;
  const owner = `${role}@${hostname()}-${process.pid}-${randomBytes(2).toString('hex')}`;
  const storage = await openCheckpointStorage(plan.pipeline, options);
  const store = await findOrCreate(plan, connection, storage, options);
  await agreeOnRevision(plan, store, owner, options);
  // Not before the file has proved to fit, so that a refused upgrade leaves the earlier release able to start.
  await store.upgrade();
  return {
    plan: await withStoredPartitioning(plan, store),
    store,
    connection,
    storage,
    owner,
    leaseTtlMs,
    log,
    onFailure,
  };
}

/** Throws the reason why the member cannot work just now. */
export async function checkMember({ plan, store }: Member): Promise<void> {
  await store.check();
  if ((await store.revision()) === revisionOf(plan)) return;
  throw new RunError(
    `pipeline "${plan.pipeline.name}" was since started with other queries, columns or sinks.`,
    'Restart this service with the current file.',
  );
}
