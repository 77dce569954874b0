// What the stored state was built for, and whether a changed pipeline file may go on from it.

import { createHash } from 'node:crypto';
import { type Log, UsageError } from '@tidemark/common';
import { COUNTERS, latestEventMicros, type PartialLayout, sumCounters, TOPICS, WATERMARK_KEY } from '@tidemark/engine';
import { reportUnreadSource } from '@tidemark/ingest';
import { BLOCKLIST_QUERY, PipelineError, type Problem, suggest, type TimeConfig } from '@tidemark/pipeline';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { EventLog, Store } from '@tidemark/store';
import type { Definition } from './definitions.ts';
import { layoutMisfitOf, misfitOf, partsOf, titleOf } from './definitions.ts';

const CATALOG_KEY = 'catalog';
const MAX_SUPERSEDED = 20;

/** A moment in the pipeline's life, as the number of events that each partition had read. */
export type EventCounts = number[];

export interface QueryRecord {
  name: string;
  definition: Definition;
  /** Of its panes. The first release recorded none. */
  layout?: PartialLayout;
  /** The events, and the query's final results, that came before it was added or last reset. */
  sinceEvents: EventCounts;
  sinceSequence: number;
  /** The events that had been read when it left the pipeline file. */
  removedAtEvent?: number;
}

export interface Catalog {
  revision?: string;
  /** The latest revisions that were in force before it. */
  superseded?: string[];
  queries: QueryRecord[];
  /** When the archive began, the latest event time before that, and how many events the gates had dropped. */
  archive?: { sinceEvents: EventCounts; afterMicros: number | null; droppedBefore?: number };
  /** The rules under which events were taken, oldest first. */
  rules: { sinceEvents: EventCounts; late: TimeConfig['late']; required: string[] }[];
}

const total = (counts: EventCounts): number => counts.reduce((sum, count) => sum + count, 0);

export function sinceOf({ sinceEvents }: { sinceEvents: EventCounts }): number {
  return total(sinceEvents);
}

/** The metadata that is there while a query's live rows have yet to be recomputed under its definition. */
export function staleKey(query: string): string {
  return `stale:${query}`;
}

export async function readCatalog(log: EventLog): Promise<Catalog> {
  return JSON.parse((await log.metadataValue(CATALOG_KEY)) ?? '{"queries":[],"rules":[]}');
}

function rulesOf({ pipeline }: PipelinePlan): Omit<Catalog['rules'][number], 'sinceEvents'> {
  return {
    late: pipeline.time?.late ?? 'window',
    required: pipeline.columns.flatMap(({ name, required }) => (required ? [name] : [])),
  };
}

/** Differs between two plans unless workers and sealers of both would do the same. A sealer trims by the sinks it knows. */
export function revisionOf(plan: PipelinePlan): string {
  const { dedupe, blocklist } = plan.pipeline;
  const sinksOf = ({ config }: QueryPlan): unknown[] =>
    config.sinks.map((sink) => (sink.type === 'postgres' ? [sink.schema, sink.table] : sink.type));
  const parts = [
    partsOf(plan).map(({ name, definition, query }) => [name, definition, query && sinksOf(query)]),
    rulesOf(plan),
    plan.pipeline.archive !== undefined,
    ...[dedupe, blocklist].flatMap((gate) => (gate ? [{ ...gate, line: undefined }] : [])),
  ];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

/** The events that dedupe and the blocklist have kept from the queries and the archive. */
export async function droppedCountOf(store: Store): Promise<number> {
  const counters = sumCounters((await store.progress()).map((progress) => progress.counters));
  return (counters[COUNTERS.duplicates] ?? 0) + (counters[COUNTERS.blocked] ?? 0);
}

async function eventCountsOf(store: Store): Promise<EventCounts> {
  return (await store.progress()).map(({ counters }) => counters[COUNTERS.events] ?? 0);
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

  const events = total(await eventCountsOf(store));
  // A query that has seen no event has nothing to lose. The blocklist may have keys that an operator added.
  const mayHaveState = (record: QueryRecord): boolean => sinceOf(record) < events || record.name === BLOCKLIST_QUERY;
  const kept = stored.queries.filter((record) => !resets.includes(record.name) && mayHaveState(record));
  const problems: Problem[] = [];
  for (const part of partsOf(plan)) {
    const record = kept.find(({ name }) => name === part.name);
    const problem = record && ((await misfitOf(record, part, plan, events)) ?? layoutMisfitOf(record, part));
    if (problem) problems.push(problem);
  }
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);
  return kept;
}

/**
 * Throws if the plan would add partials of another layout to the stored ones. A process joins a cluster without
 * `checkCatalog` when its revision is in force, and a revision does not depend on the release.
 */
export async function checkLayouts(plan: PipelinePlan, log: EventLog): Promise<void> {
  const { revision, queries } = await readCatalog(log);
  if (revision !== revisionOf(plan)) return;
  const problems = partsOf(plan).flatMap((part) => {
    const record = queries.find(({ name }) => name === part.name);
    return (record && layoutMisfitOf(record, part)) ?? [];
  });
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);
}

/** Brings the store in line with the plan, or refuses before anything is touched. No worker or sealer may be at work. */
export async function reconcile(plan: PipelinePlan, store: Store, resets: readonly string[], log: Log): Promise<void> {
  const kept = await checkCatalog(plan, store, resets);
  const stored = await readCatalog(store);
  const sinceEvents = await eventCountsOf(store);
  const highWater = await store.record({});
  // The new queries may need a marker that the old ones did not.
  const watermarkMicros = highWater.get(WATERMARK_KEY);
  for (const { name } of stored.queries) if (!kept.some((record) => record.name === name)) await store.dropQuery(name);

  const metadata = new Map<string, string>();
  const queries: QueryRecord[] = [];
  for (const { name, definition, layout, query } of partsOf(plan)) {
    const record = kept.find((other) => other.name === name);
    if (query?.grouping && JSON.stringify(record?.definition) !== JSON.stringify(definition))
      metadata.set(staleKey(name), '');
    const sinceSequence = record?.sinceSequence ?? (await store.bounds(TOPICS.final(name))).head;
    queries.push({ name, definition, layout, sinceEvents: record?.sinceEvents ?? sinceEvents, sinceSequence });
  }
  for (const record of kept.filter(({ name }) => !queries.some((query) => query.name === name))) {
    log.warn(
      `${titleOf(record.name)} is no longer in the pipeline. Its state is kept; \`--reset ${record.name}\` frees it.`,
    );
    queries.push({ ...record, removedAtEvent: record.removedAtEvent ?? total(sinceEvents) });
  }
  const archive =
    plan.pipeline.archive &&
    (stored.archive ?? {
      sinceEvents,
      afterMicros: latestEventMicros(highWater) ?? null,
      droppedBefore: await droppedCountOf(store),
    });
  const isSameRules =
    JSON.stringify({ ...stored.rules.at(-1), sinceEvents: undefined }) === JSON.stringify(rulesOf(plan));
  const rules = isSameRules ? stored.rules : [...stored.rules, { ...rulesOf(plan), sinceEvents }];
  const revision = revisionOf(plan);
  const superseded = [...(stored.superseded ?? []), stored.revision ?? revision]
    .filter((other) => other !== revision)
    .slice(-MAX_SUPERSEDED);
  const catalog: Catalog = { revision, superseded, queries, archive, rules };
  if (watermarkMicros !== undefined && catalog.revision !== stored.revision) await store.mark(watermarkMicros);
  const firstHighWater = stored.revision === undefined ? reportUnreadSource(plan.pipeline) : undefined;
  await store.record({ metadata: metadata.set(CATALOG_KEY, JSON.stringify(catalog)), highWater: firstHighWater });
}
