import { MICROS_PER_MS } from '@tidemark/common';
import type { PipelinePlan, QueryPlan, WindowPlan } from '@tidemark/sql';

export const COLUMN_ROLES = ['window_start', 'window_end', 'key', 'value'] as const;

export interface ColumnOutline {
  name: string;
  type: string;
  role: (typeof COLUMN_ROLES)[number];
}

export interface WindowOutline {
  type: WindowPlan['type'];
  /** For sessions, the gap. */
  size_ms: number;
  /** From one window's end to the next one's. */
  step_ms: number;
}

export interface QueryOutline {
  name: string;
  mode: string;
  window: WindowOutline | null;
  aggregates: boolean;
  /** Its rows have an order of their own, from ORDER BY or a sorted set. */
  ordered: boolean;
  /** `open=true` adds rows. */
  has_open_rows: boolean;
  columns: ColumnOutline[];
}

/** What a pipeline's file says, as far as a client needs it to lay results out. It holds no address or secret. */
export interface Outline {
  name: string;
  source: string;
  time: { column: string; delay_ms: number } | null;
  queries: QueryOutline[];
}

function windowOutline(window: WindowPlan): WindowOutline {
  const sizeMicros = window.type === 'session' ? window.gapMicros : window.sizeMicros;
  const stepMicros = window.type === 'hop' ? window.slideMicros : sizeMicros;
  return { type: window.type, size_ms: sizeMicros / MICROS_PER_MS, step_ms: stepMicros / MICROS_PER_MS };
}

function queryOutline({ name, mode, window, grouping, output, origins, config }: QueryPlan): QueryOutline {
  const isRanked = config.sinks.some((sink) => sink.type === 'redis' && sink.sortedSet);
  return {
    name,
    mode,
    window: window ? windowOutline(window) : null,
    aggregates: grouping !== undefined,
    ordered: isRanked || (grouping?.finish.order.length ?? 0) > 0,
    has_open_rows: mode === 'append' && grouping?.finish.tables.length === 0,
    columns: output.map((column, index) => ({
      name: column.name,
      type: column.type.sql,
      role: COLUMN_ROLES.find((role) => role === origins[index]?.from) ?? 'value',
    })),
  };
}

export function outlineOf({ pipeline: { name, streams }, queries }: PipelinePlan): Outline {
  const { source, time } = streams[0];
  return {
    name,
    source: source.type,
    time: time?.column === undefined ? null : { column: time.column, delay_ms: time.delayMs },
    queries: queries.map(queryOutline),
  };
}
