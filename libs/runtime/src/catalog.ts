// What the stored state was built for, and whether a changed pipeline file may go on from it.

import { createHash } from 'node:crypto';
import { type Log, UsageError } from '@tidemark/common';
import { COUNTERS, latestEventMicros, STREAMS, WATERMARK_PEAK } from '@tidemark/engine';
import {
  type ColumnConfig,
  type OutputMode,
  PipelineError,
  type Problem,
  suggest,
  type TimeConfig,
} from '@tidemark/pipeline';
import { fingerprintOf, type PipelinePlan, planPipeline, type QueryPlan } from '@tidemark/sql';
import type { EventLog, Store } from '@tidemark/store';

const CATALOG_NOTE = 'catalog';
const MAX_SUPERSEDED = 20;

/** Kept as written and planned afresh, so that a fingerprint never depends on the release that made it. */
interface Definition {
  sql: string;
  mode?: OutputMode;
  columns: Pick<ColumnConfig, 'name' | 'type'>[];
  timeColumn?: string;
}

/** A moment in the pipeline's life, as the number of events that each partition had read. */
export type EventCounts = number[];

export interface QueryRecord {
  name: string;
  definition: Definition;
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
  /** When the archive began, and the latest event time before that. */
  archive?: { sinceEvents: EventCounts; afterMicros: number | null };
  /** The rules under which events were taken, oldest first. */
  rules: { sinceEvents: EventCounts; late: TimeConfig['late']; required: string[] }[];
}

const total = (counts: EventCounts): number => counts.reduce((sum, count) => sum + count, 0);

export function sinceOf({ sinceEvents }: { sinceEvents: EventCounts }): number {
  return total(sinceEvents);
}

/** The note that is there while a query's live rows have yet to be recomputed under its definition. */
export function staleNoteOf(query: string): string {
  return `stale:${query}`;
}

export async function readCatalog(log: EventLog): Promise<Catalog> {
  return JSON.parse((await log.note(CATALOG_NOTE)) ?? '{"queries":[],"rules":[]}');
}

function definitionOf({ config }: QueryPlan, { pipeline }: PipelinePlan): Definition {
  const columns = pipeline.columns.map(({ name, type }) => ({ name, type }));
  return { sql: config.sql, mode: config.mode, columns, timeColumn: pipeline.time?.column };
}

function rulesOf({ pipeline }: PipelinePlan): Omit<Catalog['rules'][number], 'sinceEvents'> {
  return {
    late: pipeline.time?.late ?? 'window',
    required: pipeline.columns.flatMap(({ name, required }) => (required ? [name] : [])),
  };
}

/** Differs between two plans unless workers and sealers of both would do the same. A sealer trims by the sinks it knows. */
export function revisionOf(plan: PipelinePlan): string {
  const sinksOf = ({ config }: QueryPlan): unknown[] =>
    config.sinks.map((sink) => (sink.type === 'postgres' ? [sink.schema, sink.table] : sink.type));
  const parts = [
    plan.queries.map((query) => [query.name, definitionOf(query, plan), sinksOf(query)]),
    rulesOf(plan),
    plan.pipeline.archive !== undefined,
  ];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

async function changedParts(before: Definition, query: QueryPlan, plan: PipelinePlan): Promise<string[]> {
  const time = {
    delayMs: 0,
    zone: 'UTC',
    late: 'window',
    maxFutureMs: 0,
    advanceWhenIdle: false,
    column: before.timeColumn,
  } as const;
  const old = await planPipeline({
    ...plan.pipeline,
    time,
    columns: before.columns.map((column) => ({ ...column, from: column.name, required: false })),
    queries: [{ ...query.config, sql: before.sql, mode: before.mode }],
  });
  const was = fingerprintOf(old.queries[0], old);
  return Object.entries(fingerprintOf(query, plan)).flatMap(([part, value]) => (value === was[part] ? [] : [part]));
}

/** Why the query cannot go on from its record, given the number of events read so far. */
export async function misfitOf(
  record: QueryRecord,
  query: QueryPlan,
  plan: PipelinePlan,
  events: number,
): Promise<Problem | undefined> {
  const reset = `use \`tidemark run --once --reset ${query.name}\` to start this query afresh. The others keep their state.`;
  const line = query.config.sqlLine;
  if ((record.removedAtEvent ?? events) !== events) {
    return {
      line,
      what: `query "${query.name}" has stored state, but missed the events read while it was removed.`,
      remedy: `Rename it, or ${reset}`,
    };
  }
  if (JSON.stringify(record.definition) === JSON.stringify(definitionOf(query, plan))) return undefined;
  const parts = await changedParts(record.definition, query, plan);
  if (parts.length === 0) return undefined;
  return {
    line,
    what: `query "${query.name}" no longer fits its stored state: it differs in ${parts.join(', ')}.`,
    remedy: `Undo the change, or ${reset}`,
  };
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
  const known = [...new Set([...plan.queries, ...stored.queries].map(({ name }) => name))];
  const unknown = resets.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`--reset: there is no query "${unknown}".`, suggest(unknown, known));

  const events = total(await eventCountsOf(store));
  // A query that has seen no event has nothing to lose.
  const kept = stored.queries.filter((record) => !resets.includes(record.name) && sinceOf(record) < events);
  const problems: Problem[] = [];
  for (const query of plan.queries) {
    const record = kept.find(({ name }) => name === query.name);
    const problem = record && (await misfitOf(record, query, plan, events));
    if (problem) problems.push(problem);
  }
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);
  return kept;
}

/** Brings the store in line with the plan, or refuses before anything is touched. No worker or sealer may be at work. */
export async function reconcile(plan: PipelinePlan, store: Store, resets: readonly string[], log: Log): Promise<void> {
  const kept = await checkCatalog(plan, store, resets);
  const stored = await readCatalog(store);
  const sinceEvents = await eventCountsOf(store);
  const peaks = await store.record({});
  // The new queries may need a marker that the old ones did not.
  const watermarkMicros = peaks.get(WATERMARK_PEAK);
  for (const { name } of stored.queries) if (!kept.some((record) => record.name === name)) await store.dropQuery(name);

  const notes = new Map<string, string>();
  const queries: QueryRecord[] = [];
  for (const query of plan.queries) {
    const { name } = query;
    const record = kept.find((other) => other.name === name);
    const definition = definitionOf(query, plan);
    if (query.grouping && JSON.stringify(record?.definition) !== JSON.stringify(definition))
      notes.set(staleNoteOf(name), '');
    const sinceSequence = record?.sinceSequence ?? (await store.bounds(STREAMS.final(name))).head;
    queries.push({ name, definition, sinceEvents: record?.sinceEvents ?? sinceEvents, sinceSequence });
  }
  for (const record of kept.filter(({ name }) => !queries.some((query) => query.name === name))) {
    log.warn(
      `query "${record.name}" is no longer in the pipeline. Its state is kept; \`--reset ${record.name}\` frees it.`,
    );
    queries.push({ ...record, removedAtEvent: record.removedAtEvent ?? total(sinceEvents) });
  }
  const archive =
    plan.pipeline.archive && (stored.archive ?? { sinceEvents, afterMicros: latestEventMicros(peaks) ?? null });
  const isSameRules =
    JSON.stringify({ ...stored.rules.at(-1), sinceEvents: undefined }) === JSON.stringify(rulesOf(plan));
  const rules = isSameRules ? stored.rules : [...stored.rules, { ...rulesOf(plan), sinceEvents }];
  const revision = revisionOf(plan);
  const superseded = [...(stored.superseded ?? []), stored.revision ?? revision]
    .filter((other) => other !== revision)
    .slice(-MAX_SUPERSEDED);
  const catalog: Catalog = { revision, superseded, queries, archive, rules };
  if (watermarkMicros !== undefined && catalog.revision !== stored.revision) await store.mark(watermarkMicros);
  await store.record({ notes: notes.set(CATALOG_NOTE, JSON.stringify(catalog)) });
}
