// Whether a changed pipeline file may go on from the stored state, and what has to be done to the state if it may.

import { createHash } from 'node:crypto';
import type { Log } from '@tidemark/common';
import { UsageError } from '@tidemark/common';
import type { HighWaterMarks, PartitionProgress } from '@tidemark/engine';
import {
  COUNTERS,
  isGrouped,
  latestEventMicros,
  maySpillGroups,
  sumCounters,
  TOPICS,
  totalOverStreams,
  WATERMARK_KEY,
} from '@tidemark/engine';
import { reportUnreadSource } from '@tidemark/ingest';
import type { Problem, StreamConfig } from '@tidemark/pipeline';
import { DEFAULT_STREAM, isBlocklistName, PipelineError, suggest } from '@tidemark/pipeline';
import type { OperatorPlan, PipelinePlan, QueryPlan, StreamPlan } from '@tidemark/sql';
import { isKeyed } from '@tidemark/sql';
import type { MetadataReader, Store } from '@tidemark/store';
import { openStreamLog, viewHighWater } from '@tidemark/store';
import type { Part } from './definitions.ts';
import { layoutMisfitOf, misfitOf, partsOf, titleOf } from './definitions.ts';
import type { Catalog, EventCounts, QueryRecord, StreamRecord } from './records.ts';
import { CATALOG_KEY, findStreamRecord, readCatalog, sinceOf, staleKey } from './records.ts';

const MAX_SUPERSEDED = 20;

function describeRules({ time, columns }: StreamConfig): Omit<StreamRecord['rules'][number], 'sinceEvents'> {
  return { late: time?.late ?? 'window', required: columns.flatMap(({ name, required }) => (required ? [name] : [])) };
}

/** Differs between two plans unless workers and sealers of both would do the same. A sealer trims by the sinks it knows. */
export function revisionOf(plan: PipelinePlan): string {
  const sinksOf = ({ config }: QueryPlan): unknown[] =>
    config.sinks.map((sink) => (sink.type === 'postgres' ? [sink.schema, sink.table] : sink.type));
  const parts = [
    partsOf(plan).map(({ name, definition, query }) => [name, definition, query && sinksOf(query)]),
    ...plan.streams.flatMap(({ name, config }) => [
      ...(name === DEFAULT_STREAM ? [] : [name]),
      describeRules(config),
      config.archive !== undefined,
      ...[config.dedupe, config.blocklist].flatMap((gate) => (gate ? [{ ...gate, line: undefined }] : [])),
    ]),
  ];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

/** The events that a stream's dedupe and blocklist have kept from the queries and the archive. */
export function countDropped(partitions: readonly PartitionProgress[], stream: string): number {
  const counters = sumCounters(partitions.map((progress) => progress.counters));
  return (counters[COUNTERS.duplicates(stream)] ?? 0) + (counters[COUNTERS.blocked(stream)] ?? 0);
}

/** Without a stream, those of all. */
function countEvents(partitions: readonly PartitionProgress[], stream?: string): EventCounts {
  return partitions.map(({ counters }) =>
    stream ? (counters[COUNTERS.events(stream)] ?? 0) : totalOverStreams(counters, COUNTERS.events),
  );
}

const holdsState = (operator: OperatorPlan): boolean => operator.type === 'aggregate' || isKeyed(operator);

/** A query that went on while one that it reads began again would count only some of that one's rows. */
function findResetProblems(
  { operators, pipeline, upstream }: PipelinePlan,
  kept: readonly QueryRecord[],
  resets: readonly string[],
): Problem[] {
  const hasState = (query: string): boolean => operators.some((one) => one.query === query && holdsState(one));
  return pipeline.queries.flatMap(({ name, sqlLine: line }) => {
    const reset = upstream.get(name)?.queries.find((query) => resets.includes(query) && hasState(query));
    if (!reset || !hasState(name) || !kept.some((record) => record.name === name)) return [];
    return [
      {
        line,
        what: `query "${name}" holds state made from "${reset}", which is being reset.`,
        remedy: `Add \`--reset ${name}\`.`,
      },
    ];
  });
}

function checkPartitioning({ pipeline, streams }: PipelinePlan, catalog: Catalog): void {
  for (const { name, config } of streams) {
    const { dealtBy } = findStreamRecord(catalog, name);
    if (dealtBy === undefined || (config.partitionBy ?? dealtBy) === dealtBy) continue;
    throw new UsageError(
      `${pipeline.file}: the state of stream "${name}" is partitioned by ${dealtBy ?? 'no column'}, and that cannot change to ${config.partitionBy}.`,
      'Put `partition_by`, or what needs it, back; or start afresh in another --namespace.',
    );
  }
}

/** Throws if the plan cannot go on from the stored state. Changes nothing. Returns the records that it can go on from. */
export async function checkCatalog(
  plan: PipelinePlan,
  store: Store,
  resets: readonly string[],
): Promise<QueryRecord[]> {
  const stored = await readCatalog(store);
  const known = [...new Set([...partsOf(plan), ...stored.queries].map(({ name }) => name))];
  const unknown = resets.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`--reset: there is no query "${unknown}".`, suggest(unknown, known));
  if (store.partitionCount > 1) checkPartitioning(plan, stored);

  const events = sinceOf({ sinceEvents: countEvents(await store.progress()) });
  // A query that has seen no event has nothing to lose. A blocklist may have keys that an operator added.
  const mayHaveState = (record: QueryRecord): boolean => sinceOf(record) < events || isBlocklistName(record.name);
  const kept = stored.queries.filter((record) => !resets.includes(record.name) && mayHaveState(record));
  const problems: Problem[] = [];
  for (const part of partsOf(plan)) {
    const record = kept.find(({ name }) => name === part.name);
    const problem = record && ((await misfitOf(record, part, plan, events)) ?? layoutMisfitOf(record, part));
    if (problem) problems.push(problem);
  }
  if (problems.length === 0) problems.push(...findResetProblems(plan, kept, resets));
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);
  return kept;
}

/**
 * Throws if the plan would add partials of another layout to the stored ones. A process joins a cluster without
 * `checkCatalog` when its revision is in force, and a revision does not depend on the release.
 */
export async function checkLayouts(plan: PipelinePlan, log: MetadataReader): Promise<void> {
  const { revision, queries } = await readCatalog(log);
  if (revision !== revisionOf(plan)) return;
  const problems = partsOf(plan).flatMap((part) => {
    const record = queries.find(({ name }) => name === part.name);
    return (record && layoutMisfitOf(record, part)) ?? [];
  });
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);
}

/** The plan with each stream dealt out as its stored events were. A join that would like another key gets an exchange. */
export async function withStoredPartitioning(plan: PipelinePlan, log: MetadataReader): Promise<PipelinePlan> {
  const catalog = await readCatalog(log);
  const streams = plan.streams.map((stream) => ({
    ...stream,
    partitionBy: stream.config.partitionBy ?? findStreamRecord(catalog, stream.name).dealtBy ?? undefined,
  }));
  return { ...plan, streams };
}

function recordStream(
  { name, config, partitionBy }: StreamPlan,
  catalog: Catalog,
  partitions: readonly PartitionProgress[],
  highWater: HighWaterMarks,
): StreamRecord {
  const stored = findStreamRecord(catalog, name);
  const sinceEvents = countEvents(partitions, name);
  const archive =
    config.archive &&
    (stored.archive ?? {
      sinceEvents,
      afterMicros: latestEventMicros(highWater) ?? null,
      droppedBefore: countDropped(partitions, name),
    });
  const isSameRules =
    JSON.stringify({ ...stored.rules.at(-1), sinceEvents: undefined }) === JSON.stringify(describeRules(config));
  const dealtBy = config.partitionBy ?? (stored.rules.length === 0 ? partitionBy : stored.dealtBy) ?? null;
  return {
    dealtBy,
    archive,
    rules: isSameRules ? stored.rules : [...stored.rules, { ...describeRules(config), sinceEvents }],
  };
}

async function recordQueries(
  plan: PipelinePlan,
  store: Store,
  kept: readonly QueryRecord[],
  log: Log,
): Promise<QueryRecord[]> {
  const partitions = await store.progress();
  const sinceEvents = countEvents(partitions);
  const isAllDefault = plan.streams.every(({ name }) => name === DEFAULT_STREAM);
  const sinceByStream = isAllDefault
    ? undefined
    : Object.fromEntries(plan.streams.map(({ name }) => [name, countEvents(partitions, name)]));
  const records: QueryRecord[] = [];
  for (const { name, definition, layout } of partsOf(plan)) {
    const since = kept.find((other) => other.name === name) ?? {
      sinceEvents,
      sinceByStream,
      sinceSequence: (await store.bounds(TOPICS.final(name))).head,
    };
    records.push({ ...since, name, definition, layout, removedAtEvent: undefined });
  }
  for (const record of kept.filter(({ name }) => !records.some((other) => other.name === name))) {
    log.warn(
      `${titleOf(record.name)} is no longer in the pipeline. Its state is kept; \`--reset ${record.name}\` frees it.`,
    );
    records.push({ ...record, removedAtEvent: record.removedAtEvent ?? sinceOf({ sinceEvents }) });
  }
  return records;
}

/** Brings the store in line with the plan, or refuses before anything is touched. No worker or sealer may be at work. */
export async function reconcile(plan: PipelinePlan, store: Store, resets: readonly string[], log: Log): Promise<void> {
  const kept = await checkCatalog(plan, store, resets);
  const stored = await readCatalog(store);
  for (const { name } of stored.queries) if (!kept.some((record) => record.name === name)) await store.dropQuery(name);
  const queries = await recordQueries(plan, store, kept, log);
  const revision = revisionOf(plan);
  const superseded = [...(stored.superseded ?? []), stored.revision ?? revision]
    .filter((other) => other !== revision)
    .slice(-MAX_SUPERSEDED);
  const catalog: Catalog = { ...stored, revision, superseded, queries };

  const [partitions, all] = [await store.progress(), await store.record({})];
  for (const stream of plan.streams) {
    const { name, config } = stream;
    const [own, highWater] = [openStreamLog(store, name), viewHighWater(all, name)];
    const record = recordStream(stream, stored, partitions, highWater);
    if (name === DEFAULT_STREAM) Object.assign(catalog, record);
    else catalog.streams = [...(catalog.streams ?? []).filter((other) => other.name !== name), { name, ...record }];
    // The new queries may need a marker that the old ones did not.
    const watermarkMicros = highWater.get(WATERMARK_KEY);
    if (watermarkMicros !== undefined && revision !== stored.revision) await own.mark(watermarkMicros);
    if (findStreamRecord(stored, name).rules.length === 0) await own.record({ highWater: reportUnreadSource(config) });
  }

  const isRedefined = ({ name, definition }: Part): boolean =>
    JSON.stringify(kept.find((record) => record.name === name)?.definition) !== JSON.stringify(definition);
  // New running totals have no rows to put right, and recomputing them would need all their groups in memory.
  const isNewTotals = ({ name, query }: Part): boolean =>
    query !== undefined && isGrouped(query) && maySpillGroups(query) && !kept.some((record) => record.name === name);
  const stale = partsOf(plan).filter((part) => part.query?.grouping && isRedefined(part) && !isNewTotals(part));
  await store.record({
    metadata: new Map([
      ...stale.map(({ name }) => [staleKey(name), ''] as const),
      [CATALOG_KEY, JSON.stringify(catalog)],
    ]),
  });
}
