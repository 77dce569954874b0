// What each part's stored state depends on, and whether a changed one still fits it.

import { findLayoutMismatch, isGrouped, type PartialLayout, paneFormOf } from '@tidemark/engine';
import type { Column } from '@tidemark/formats';
import type { ColumnConfig, OutputMode, Problem } from '@tidemark/pipeline';
import { BLOCKLIST_QUERY, DEDUPE_STATE } from '@tidemark/pipeline';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import { fingerprintOf, planPipeline } from '@tidemark/sql';
import type { QueryRecord } from './catalog.ts';

/** Kept as written and planned afresh, so that a fingerprint never depends on the release that made it. */
export interface Definition {
  sql: string;
  mode?: OutputMode;
  columns: Pick<ColumnConfig, 'name' | 'type'>[];
  timeColumn?: string;
  tables?: { name: string; columns: Column[] }[];
  /** Of dedupe and the blocklist: what their state depends on. */
  gate?: string;
}

function gateShapeOf(
  name: string,
  { pipeline: { dedupe, blocklist, time }, columns }: PipelinePlan,
): string | undefined {
  const typed = (names: readonly string[]): unknown =>
    names.map((one) => [one, columns.find((column) => column.name === one)?.type.sql]);
  if (name === DEDUPE_STATE && dedupe)
    return JSON.stringify([
      typed(dedupe.key),
      dedupe.method,
      dedupe.method === 'bloom' && dedupe.withinMs && dedupe.withinMs + (time?.delayMs ?? 0),
    ]);
  return name === BLOCKLIST_QUERY && blocklist
    ? JSON.stringify([typed(blocklist.key), typed(blocklist.per), blocklist.windowMs, blocklist.zone])
    : undefined;
}

/** What has state of its own, and can be reset alone: a query, dedupe or the blocklist. */
export interface Part {
  name: string;
  line: number;
  definition: Definition;
  query?: QueryPlan;
  layout?: PartialLayout;
}

export function partsOf(plan: PipelinePlan): Part[] {
  const { dedupe, time } = plan.pipeline;
  const columns = plan.pipeline.columns.map(({ name, type }) => ({ name, type }));
  const tables =
    plan.tables.length > 0
      ? plan.tables.map((table) => ({ name: table.config.name, columns: table.columns }))
      : undefined;
  const partOf = (name: string, line: number, query?: QueryPlan): Part => {
    const gate = gateShapeOf(name, plan);
    const definition = gate
      ? { sql: '', columns: [], gate }
      : { sql: query?.config.sql ?? '', mode: query?.config.mode, columns, timeColumn: time?.column, tables };
    return { name, line, definition, query, layout: query && isGrouped(query) ? paneFormOf(query).layout : undefined };
  };
  return [
    ...plan.queries.map((query) => partOf(query.name, query.config.sqlLine, query)),
    ...(dedupe ? [partOf(DEDUPE_STATE, dedupe.line)] : []),
  ];
}

export function titleOf(name: string): string {
  if (name === DEDUPE_STATE) return 'dedupe';
  return name === BLOCKLIST_QUERY ? 'the blocklist' : `query "${name}"`;
}

function resetAdvice(name: string): string {
  return `use \`tidemark run --once --reset ${name}\` to start it afresh. The rest keep their state.`;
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
  const old = await planPipeline(
    {
      ...plan.pipeline,
      time,
      columns: before.columns.map((column) => ({ ...column, from: column.name, required: false })),
      queries: [{ ...query.config, sql: before.sql, mode: before.mode }],
      partitions: 1,
    },
    (before.tables ?? []).map(({ name, columns }) => ({
      config: { name, origin: { type: 'file', path: '' }, line: 0 },
      columns,
    })),
  );
  const was = fingerprintOf(old.queries[0], old);
  return Object.entries(fingerprintOf(query, plan)).flatMap(([part, value]) => (value === was[part] ? [] : [part]));
}

/** The same definition may be planned otherwise than it was by the release that stored its state. */
export function layoutMisfitOf(record: QueryRecord, { name, line, layout }: Part): Problem | undefined {
  const mismatch = record.layout && layout && findLayoutMismatch(name, record.layout, layout);
  if (!mismatch) return undefined;
  return {
    line,
    what: `${titleOf(name)} cannot read its stored state: ${mismatch}.`,
    remedy: `Use the release that wrote it, or ${resetAdvice(name)}`,
  };
}

/** Why the part cannot go on from its record, given the number of events read so far. */
export async function misfitOf(
  record: QueryRecord,
  { name, line, definition, query }: Part,
  plan: PipelinePlan,
  events: number,
): Promise<Problem | undefined> {
  const reset = resetAdvice(name);
  if ((record.removedAtEvent ?? events) !== events) {
    const what = `${titleOf(name)} has stored state, but missed the events read while it was removed.`;
    return { line, what, remedy: `${definition.gate ? 'Remove' : 'Rename'} it, or ${reset}` };
  }
  if (JSON.stringify(record.definition) === JSON.stringify(definition)) return undefined;
  const changes =
    query && !definition.gate
      ? await changedParts(record.definition, query, plan)
      : [
          name === DEDUPE_STATE
            ? "its key, its method, or a Bloom filter's `within` or watermark"
            : 'its columns or window',
        ];
  if (changes.length === 0) return undefined;
  const isRetyped = JSON.stringify(record.definition.tables) !== JSON.stringify(definition.tables);
  const undo = isRetyped
    ? "A lookup table's columns or types have changed. Fix them with `columns`"
    : 'Undo the change';
  return {
    line,
    what: `${titleOf(name)} no longer fits its stored state: it differs in ${changes.join(', ')}.`,
    remedy: `${undo}, or ${reset}`,
  };
}
