// What a query's table should hold, worked out from the archive by DuckDB alone: windows and lateness included.

import { isGrouped, sealingWindowOf } from '@tidemark/engine';
import { committedWatermark, type EventCounts, type QueryRecord, sinceOf } from '@tidemark/runtime';
import { type QueryPlan, quoteName, REFERENCE_TABLE } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import type { StoredOutputs } from '../stored-outputs.ts';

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
  const canIgnoreWindows = sealingWindowOf(query) !== undefined && query.windowColumn !== undefined;
  const archive = outputs.catalog.archive;
  if (!archive || sinceOf(archive) > sinceOf(record)) {
    if (!canIgnoreWindows || !archive) return 'it has counted events from before the archive began';
    ignored.push(`window_start <= ${timestamp(archive.afterMicros ?? 0)}`);
  }
  if (!isGrouped(query)) return { expected: 'true', ignored: 'false' };

  const watermark = committedWatermark(await store.progress());
  const isUnemitted = ({ isChanged }: { isChanged: boolean }): boolean => (isFinalOnly ? outputs.isLive : isChanged);
  const unemitted = (await store.panes(query)).filter(isUnemitted).map(({ startMicros }) => timestamp(startMicros));
  if (unemitted.length > 0 && !isFinalOnly && !canIgnoreWindows)
    return 'it has changes that are waiting for their trigger';
  if (unemitted.length > 0 && !isFinalOnly) ignored.push(`window_start IN (${unemitted.join(', ')})`);
  const sealed = `window_end <= ${watermark === null ? "'-infinity'" : timestamp(watermark)}`;
  const published = unemitted.length > 0 ? `window_start NOT IN (${unemitted.join(', ')})` : 'true';
  return { expected: isFinalOnly ? `${sealed} AND ${published}` : 'true', ignored: ignored.join(' OR ') };
}

/** The events that the query should have counted, with their windows. */
export function countedEventsSql(
  { plan, catalog }: StoredOutputs,
  query: QueryPlan,
  record: QueryRecord,
  scope: Scope,
): string {
  const { time } = plan.pipeline;
  const eventTime = quoteName(time?.column ?? '');
  const size = query.window?.sizeMicros;
  const start = `epoch_us(${eventTime}) - (epoch_us(${eventTime}) % ${size} + ${size}) % ${size}`;
  const windows = query.window
    ? `, make_timestamp(${start}) AS window_start, make_timestamp(${start} + ${size}) AS window_end`
    : '';
  const byRule = catalog.rules
    .toReversed()
    .map((rule) => `WHEN ${since(rule.sinceEvents)} THEN ${rule.late === 'event' ? eventTime : 'window_end'}`);
  const isLate = sealingWindowOf(query) ? `coalesce(CASE ${byRule.join(' ')} END <= _watermark, false)` : 'false';
  const failed = `SELECT position FROM ${FAILED_TABLE} WHERE query = ${plan.queries.indexOf(query)}`;
  return `SELECT * FROM (SELECT *${windows} FROM ${ARCHIVE_VIEW})
    WHERE ${since(record.sinceEvents)} AND _position NOT IN (${failed})
      AND NOT ${isLate} AND (${scope.expected}) AND NOT (${scope.ignored})`;
}

/** `sql` reads REFERENCE_TABLE, and `events` names the table of counted events. */
export function referenceSql(query: QueryPlan, sql: string, events: string): string {
  if (!query.grouping?.finish.isolatesWindows) return `WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${events}) ${sql}`;
  return `SELECT __result.* FROM (SELECT DISTINCT window_start AS __start FROM ${events}) AS __windows,
    LATERAL (WITH ${REFERENCE_TABLE} AS (SELECT * FROM ${events} WHERE window_start = __windows.__start) ${sql}) AS __result`;
}
