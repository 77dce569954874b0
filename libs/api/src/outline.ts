import { outlineWindow, type WindowOutline } from '@tidemark/inspection';
import type { StreamConfig } from '@tidemark/pipeline';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';

export const COLUMN_ROLES = ['window_start', 'window_end', 'key', 'value'] as const;

export interface ColumnOutline {
  name: string;
  type: string;
  role: (typeof COLUMN_ROLES)[number];
}

export interface StreamOutline {
  name: string;
  source: string;
  time: { column: string; delay_ms: number } | null;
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
  /** These two are of the first stream that has event time, or else of the first. */
  source: string;
  time: StreamOutline['time'];
  streams: StreamOutline[];
  queries: QueryOutline[];
}

function outlineStream({ name, source, time }: StreamConfig): StreamOutline {
  return {
    name,
    source: source.type,
    time: time?.column === undefined ? null : { column: time.column, delay_ms: time.delayMs },
  };
}

function outlineQuery({ name, mode, window, grouping, output, origins, config }: QueryPlan): QueryOutline {
  const isRanked = config.sinks.some((sink) => sink.type === 'redis' && sink.sortedSet);
  return {
    name,
    mode,
    window: window ? outlineWindow(window) : null,
    aggregates: grouping !== undefined && !grouping.topRows,
    ordered: isRanked || (grouping?.finish.order.length ?? 0) > 0,
    has_open_rows: mode === 'append' && grouping?.finish.tables.length === 0,
    columns: output.map((column, index) => ({
      name: column.name,
      type: column.type.sql,
      role: COLUMN_ROLES.find((role) => role === origins[index]?.from) ?? 'value',
    })),
  };
}

export function outlinePipeline({ pipeline, queries }: PipelinePlan): Outline {
  const streams = pipeline.streams.map(outlineStream);
  const { source, time } = streams.find((stream) => stream.time) ?? streams[0];
  return { name: pipeline.name, source, time, streams, queries: queries.map(outlineQuery) };
}
