// What the stored state was built for, and whether a changed pipeline file may go on from it.

import { UsageError } from '@tidemark/common';
import { COUNTERS, type CoordinatorState, STREAMS, sumCounters } from '@tidemark/engine';
import { type ColumnConfig, type OutputMode, PipelineError, type Problem, suggest } from '@tidemark/pipeline';
import { fingerprintOf, type PipelinePlan, planPipeline, type QueryPlan } from '@tidemark/sql';
import type { Notes, Store } from '@tidemark/store';
import { COORDINATOR_NOTE } from './ingestor.ts';

const CATALOG_NOTE = 'catalog';

/** Kept as written and planned afresh, so that a fingerprint never depends on the release that made it. */
interface Definition {
  sql: string;
  mode?: OutputMode;
  columns: Pick<ColumnConfig, 'name' | 'type'>[];
  timeColumn?: string;
}

export interface QueryRecord {
  name: string;
  definition: Definition;
  /** The events, and the query's final results, that came before it was added or last reset. */
  sinceEvent: number;
  sinceSequence: number;
  /** The events that had been read when it left the pipeline file. */
  removedAtEvent?: number;
  /** Its live rows have yet to be recomputed under this definition. */
  isStale?: boolean;
}

export interface Catalog {
  queries: QueryRecord[];
  /** The events read before the archive began, and the latest time among them. */
  archive?: { sinceEvent: number; afterMicros: number | null };
}

export function catalogIn(notes: Notes): Catalog {
  return JSON.parse(notes.get(CATALOG_NOTE) ?? '{"queries":[]}');
}

export function saveCatalog(store: Store, catalog: Catalog): Promise<void> {
  return store.append([], new Map([[CATALOG_NOTE, JSON.stringify(catalog)]]));
}

function definitionOf({ config }: QueryPlan, { pipeline }: PipelinePlan): Definition {
  const columns = pipeline.columns.map(({ name, type }) => ({ name, type }));
  return { sql: config.sql, mode: config.mode, columns, timeColumn: pipeline.time?.column };
}

async function changedParts(before: Definition, query: QueryPlan, plan: PipelinePlan): Promise<string[]> {
  const { pipeline } = plan;
  const time = {
    delayMs: 0,
    zone: 'UTC',
    late: 'window',
    maxFutureMs: 0,
    advanceWhenIdle: false,
    column: before.timeColumn,
  } as const;
  const old = await planPipeline({
    ...pipeline,
    time,
    columns: before.columns.map((column) => ({ ...column, from: column.name, required: false })),
    queries: [{ ...query.config, sql: before.sql, mode: before.mode }],
  });
  const was = fingerprintOf(old.queries[0], old);
  return Object.entries(fingerprintOf(query, plan)).flatMap(([part, value]) => (value === was[part] ? [] : [part]));
}

async function problemWith(
  record: QueryRecord,
  query: QueryPlan,
  plan: PipelinePlan,
  events: number,
): Promise<Problem | undefined> {
  const reset = `run once with \`--reset ${query.name}\` to start this query afresh. The others keep their state.`;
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

function checkResets(resets: readonly string[], known: readonly string[]): void {
  const unknown = resets.find((name) => !known.includes(name));
  if (unknown !== undefined) throw new UsageError(`--reset: there is no query "${unknown}".`, suggest(unknown, known));
}

function archiveStart(notes: Notes, events: number): Catalog['archive'] {
  const { splits }: Pick<CoordinatorState, 'splits'> = JSON.parse(notes.get(COORDINATOR_NOTE) ?? '{"splits":[]}');
  const times = splits.flatMap(({ maxEventMicros }) => maxEventMicros ?? []);
  return { sinceEvent: events, afterMicros: times.length > 0 ? Math.max(...times) : null };
}

/** Brings the store in line with the plan. An incompatible change is refused before anything is touched. */
export async function reconcile(
  plan: PipelinePlan,
  store: Store,
  resets: readonly string[],
  warn: (message: string) => void,
): Promise<Catalog> {
  const notes = await store.notes();
  const stored = catalogIn(notes);
  const events = sumCounters((await store.progress()).map(({ counters }) => counters))[COUNTERS.events] ?? 0;
  checkResets(resets, [...new Set([...plan.queries, ...stored.queries].map(({ name }) => name))]);
  // A query that has seen no event has nothing to lose.
  const kept = stored.queries.filter(({ name, sinceEvent }) => !resets.includes(name) && sinceEvent < events);

  const problems: Problem[] = [];
  const queries: QueryRecord[] = [];
  for (const query of plan.queries) {
    const record = kept.find(({ name }) => name === query.name);
    const problem = record && (await problemWith(record, query, plan, events));
    if (problem) problems.push(problem);
    const definition = definitionOf(query, plan);
    const isStale = !record || record.isStale || JSON.stringify(record.definition) !== JSON.stringify(definition);
    const since = record ?? { sinceEvent: events, sinceSequence: (await store.bounds(STREAMS.final(query.name))).head };
    queries.push({
      name: query.name,
      definition,
      sinceEvent: since.sinceEvent,
      sinceSequence: since.sinceSequence,
      isStale,
    });
  }
  if (problems.length > 0) throw new PipelineError(plan.pipeline.file, problems);

  for (const record of stored.queries) if (!kept.includes(record)) await store.dropQuery(record.name);
  for (const record of kept.filter(({ name }) => !queries.some((query) => query.name === name))) {
    warn(
      `query "${record.name}" is no longer in the pipeline. Its state is kept; \`--reset ${record.name}\` frees it.`,
    );
    queries.push({ ...record, removedAtEvent: record.removedAtEvent ?? events });
  }
  const catalog = { queries, archive: plan.pipeline.archive && (stored.archive ?? archiveStart(notes, events)) };
  await saveCatalog(store, catalog);
  return catalog;
}
