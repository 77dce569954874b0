// What a query's table should hold, worked out from the archive by DuckDB alone: windows and lateness included.

import { type EventCounts, type QueryRecord, sinceOf } from '@tidemark/catalog';
import { findCommittedWatermark, hasPanePerWindow, isGrouped, sealingWindowOf } from '@tidemark/engine';
import { isBlocklistName } from '@tidemark/pipeline';
import type { StoredOutputs } from '@tidemark/query';
import { type QueryPlan, quoteName, REFERENCE_TABLE } from '@tidemark/sql';
import type { Store } from '@tidemark/store';

export const ARCHIVE_VIEW = '__archive';
export const FAILED_TABLE = '__failed';

/** The part of a query's table that can be checked. */
export interface Scope {
  /** A condition on `window_start` and `window_end` that the expected windows meet. */
  expected: string;
  /** The same for windows that are left out on both sides. */
  ignored: string;
}

const timestamp = (micros: number): string => `make_timestamp(${micros}::BIGINT)`;

const endedBy = (micros: number | null): string => (micros === null ? 'false' : `window_end <= ${timestamp(micros)}`);

/** A condition on `_position`: the event came at or after that moment. Partitions take turns at numbering. */
export function since(counts: EventCounts): string {
  return `_position // ${counts.length} >= [${counts.join(', ')}][_position % ${counts.length} + 1]`;
}

/** The scope, or why nothing can be checked. `isFinalOnly`: the table gets a window only when it is sealed. */
export async function scopeOf(
  outputs: StoredOutputs,
  store: Store,
  query: QueryPlan,
  record: QueryRecord,
  isFinalOnly: boolean,
): Promise<Scope | string> {
  const ignored = ['false'];
  if (isBlocklistName(query.name)) return 'the archive does not hold the events that were blocked';
  if (query.steps.some(({ type }) => type === 'join') || query.grouping?.finish.tables.length)
    return 'it joins a lookup table, whose earlier rows are not archived';
  if (query.window?.type === 'session' && query.steps.length > 0) return 'it makes sessions of unnested rows';
  const estimate = query.grouping?.aggregates.find(({ kind }) => kind === 'approx_top_k' || kind === 'approx_quantile');
  if (estimate) return `a batch query would not give the same estimate for ${estimate.kind}`;
  const canIgnoreWindows =
    sealingWindowOf(query) !== undefined && query.window?.type !== 'session' && query.windowColumn !== undefined;
  const archive = outputs.catalog.archive;
  if (!archive || sinceOf(archive) > sinceOf(record)) {
    if (!canIgnoreWindows || !archive) return 'it has counted events from before the archive began';
    ignored.push(`window_start <= ${timestamp(archive.afterMicros ?? 0)}`);
  }
  if (!isGrouped(query)) return { expected: 'true', ignored: 'false' };

  const watermark = findCommittedWatermark(
    await store.progress(),
    outputs.plan.operators.filter(({ id }) => id === query.name)[0],
  );
  if (isFinalOnly && !hasPanePerWindow(query)) {
    const through = outputs.isLive ? ((await store.sealProgress(query.name))?.throughMicros ?? null) : watermark;
    return { expected: endedBy(through), ignored: ignored.join(' OR ') };
  }
  const isUnemitted = ({ isChanged }: { isChanged: boolean }): boolean => (isFinalOnly ? outputs.isLive : isChanged);
  const unemitted = (await store.panes(query)).filter(isUnemitted).map(({ startMicros }) => timestamp(startMicros));
  if (unemitted.length > 0 && !isFinalOnly && !canIgnoreWindows)
    return 'it has changes that are waiting for their trigger';
  if (unemitted.length > 0 && !isFinalOnly) ignored.push(`window_start IN (${unemitted.join(', ')})`);
  const published = unemitted.length > 0 ? `window_start NOT IN (${unemitted.join(', ')})` : 'true';
  return { expected: isFinalOnly ? `${endedBy(watermark)} AND ${published}` : 'true', ignored: ignored.join(' OR ') };
}

/** The archived events that the query was given, and on which it did not fail. */
export function givenEventsSql({ plan }: StoredOutputs, query: QueryPlan, record: QueryRecord): string {
  const failed = `SELECT position FROM ${FAILED_TABLE} WHERE query = ${plan.queries.indexOf(query)}`;
  return `SELECT * FROM ${ARCHIVE_VIEW} WHERE ${since(record.sinceEvents)} AND _position NOT IN (${failed})`;
}

/** A condition: the event came too late for a window that ends at `end`. */
export function isLateSql({ plan, catalog }: StoredOutputs, query: QueryPlan, end: string): string {
  const eventTime = quoteName(plan.streams[0].config.time?.column ?? '');
  const byRule = catalog.rules
    .toReversed()
    .map((rule) => `WHEN ${since(rule.sinceEvents)} THEN ${rule.late === 'event' ? eventTime : end}`);
  return sealingWindowOf(query) ? `coalesce(CASE ${byRule.join(' ')} END <= _watermark, false)` : 'false';
}

/** `windowed` gives the events with their windows. */
export function countedEventsSql(outputs: StoredOutputs, query: QueryPlan, windowed: string, scope: Scope): string {
  return `SELECT * FROM (${windowed}) WHERE NOT ${isLateSql(outputs, query, 'window_end')} AND (${scope.expected}) AND NOT (${scope.ignored})`;
}

/** `sql` reads REFERENCE_TABLE, and `events` names the table of counted events. */
export function referenceSql(query: QueryPlan, sql: string, events: string): string {
  if (!query.grouping?.finish.isolatesWindows) return `WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${events}) ${sql}`;
  return `SELECT __result.* FROM (SELECT DISTINCT window_start AS __start FROM ${events}) AS __windows,
    LATERAL (WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${events} WHERE window_start = __windows.__start) ${sql}) AS __result`;
}
