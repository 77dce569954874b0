import type { Frame, Vector } from '@tidemark/formats';
import { allRows, takeRows } from '@tidemark/formats';
import { BLOCKLIST_QUERY, type TimeConfig } from '@tidemark/pipeline';
import type { HopPlan, PipelinePlan, QueryPlan, RowFailure, WindowPlan } from '@tidemark/sql';
import { type DuckConnection, readsWindowColumns } from '@tidemark/sql';
import { breaksTiesByArrival } from '../arrival-order.ts';
import { checkGroupCount, longKeys } from '../limits.ts';
import type { Result } from '../results.ts';
import { placedAt } from '../rows/expanded-rows.ts';
import type { Lookups } from '../rows/lookup-join.ts';
import { RowPipeline } from '../rows/row-pipeline.ts';
import { windowCopies } from '../rows/window-copies.ts';
import type { GroupedQuery } from '../state/group-table.ts';
import { GroupTable, isGrouped } from '../state/group-table.ts';
import type { PaneChange } from '../state-change.ts';
import { EventTimes } from '../time/event-times.ts';
import { BEFORE_ANY_WATERMARK, stretchAt, WHOLE_STREAM, windowsOfPane } from '../time/panes.ts';
import { earliestOnTime, firstOpenStart, windowStartOf } from '../time/windows.ts';

export interface QueryOutcome {
  late: number[];
  /** One for each event that failed. */
  failures: RowFailure[];
  /** The results of a query with no state, and the event that each row stands for. */
  outputs: { result: Result; events: Int32Array }[];
}

/** Events, and all that their fate depends on. */
export interface Arrival {
  events: Frame;
  /** Those that passed the gates. */
  rows: Int32Array;
  times?: EventTimes;
  watermarkMicros: number | null;
  lookups: Lookups;
  /** Rises in the order in which the rows of `events`, and those of other partitions, arrived. */
  positionOf: (row: number) => number;
}

/** Rows that are each in one pane, which follows from their time under `window`. */
interface Piece {
  frame: Frame;
  rows: Int32Array;
  times?: EventTimes;
  window?: WindowPlan;
  /** The event behind each row, where they are not the same. */
  events?: Int32Array;
  positions?: Float64Array;
}

/** Takes frames through one query, gathering what they add to each pane. */
export class QueryProcessor {
  private readonly pipeline: RowPipeline;
  private readonly lateRule: TimeConfig['late'];
  private readonly readsWindow: boolean;
  private readonly needsPositions: boolean;
  private panes = new Map<number, GroupTable>();

  constructor(
    readonly query: QueryPlan,
    plan: PipelinePlan,
    connection: DuckConnection,
  ) {
    this.pipeline = new RowPipeline(query, connection);
    this.lateRule = plan.pipeline.time?.late ?? 'window';
    this.needsPositions = breaksTiesByArrival(query);
    this.readsWindow = readsWindowColumns(query, plan.columns.length);
  }

  async process(arrival: Arrival): Promise<QueryOutcome> {
    const { query } = this;
    const { times, rows, watermarkMicros, lookups } = arrival;
    const { onTime, late } = times?.splitAt(earliestOnTime(query, this.lateRule, watermarkMicros), rows) ?? {
      onTime: rows,
      late: [],
    };
    const outcome: QueryOutcome = { late, failures: [], outputs: [] };
    for (const piece of this.piecesOf(arrival, onTime)) {
      const { values, origins, rows: passed, failures } = await this.pipeline.run(piece.frame, piece.rows, lookups);
      const eventOf = (row: number): number => piece.events?.[row] ?? row;
      const failed = new Map(failures.map(({ row, reason }) => [eventOf(row), reason]));
      for (const { row, reason } of this.longKeysIn(values, passed)) failed.set(eventOf(origins?.[row] ?? row), reason);
      for (const [row, reason] of failed) outcome.failures.push({ row, reason });
      // An event counts with all of its rows or with none.
      const kept = failed.size === 0 ? passed : passed.filter((row) => !failed.has(eventOf(origins?.[row] ?? row)));
      if (kept.length === 0) continue;
      const positions = this.needsPositions ? new Float64Array(kept[kept.length - 1] + 1) : undefined;
      if (positions) for (const row of kept) positions[row] = arrival.positionOf(eventOf(origins?.[row] ?? row));
      const computed = { ...piece, positions, rows: kept, times: origins ? piece.times?.take(origins) : piece.times };
      if (isGrouped(query)) this.aggregate(query, values, computed, watermarkMicros);
      else
        outcome.outputs.push({
          result: this.resultOf(values, computed),
          events: kept.map((row) => eventOf(origins?.[row] ?? row)),
        });
    }
    return outcome;
  }

  takePanes(): PaneChange[] {
    const { query } = this;
    if (isGrouped(query) && query.window?.type === 'hop' && query.window.sharing === 'commit')
      this.spreadToWindows(query, query.window);
    const changes = [...this.panes].map(([startMicros, table]) => ({ startMicros, table }));
    this.panes = new Map();
    return changes;
  }

  private longKeysIn(values: readonly Vector[], rows: Int32Array): RowFailure[] {
    const { name, grouping, config } = this.query;
    // The blocklist's query must show every decision, and the gates have already measured its keys.
    if (!grouping || name === BLOCKLIST_QUERY) return [];
    const keys = grouping.keys.map((index) => values[index]);
    return longKeys('group', keys, rows, config.limits.maxKeyBytes);
  }

  private spreadToWindows(query: GroupedQuery, window: HopPlan): void {
    const shared = [...this.panes].sort(([a], [b]) => a - b);
    this.panes = new Map();
    for (const [pane, table] of shared) {
      const partial = table.partial();
      const { firstMicros, lastMicros } = windowsOfPane(window, pane);
      for (let start = firstMicros; start <= lastMicros; start += window.slideMicros)
        this.tableOf(query, start).absorb(partial);
    }
  }

  private *piecesOf({ events, times, watermarkMicros }: Arrival, rows: Int32Array): Generator<Piece> {
    const { window } = this.query;
    if (!window || !times) yield { frame: events, rows, times };
    else if (window.type === 'hop' && window.sharing === 'never') {
      for (const copies of windowCopies(window, times.micros, rows, firstOpenStart(this.query, watermarkMicros))) {
        const starts = EventTimes.from(copies.starts);
        const frame = this.withWindowColumns(takeRows(events, copies.events), starts, window);
        yield {
          frame,
          rows: allRows(frame.rowCount),
          times: starts,
          events: copies.events,
          window: { type: 'tumble', sizeMicros: window.slideMicros },
        };
      }
    } else {
      const stretches: WindowPlan =
        window.type === 'session' ? { type: 'tumble', sizeMicros: window.gapMicros } : window;
      yield { frame: this.withWindowColumns(events, times, stretches), rows, times, window };
    }
  }

  private withWindowColumns({ rowCount, vectors }: Frame, times: EventTimes, window: WindowPlan): Frame {
    return { rowCount, vectors: [...vectors, ...(this.readsWindow ? times.windowVectors(window) : placedAt(2, []))] };
  }

  private aggregate(
    query: GroupedQuery,
    values: readonly Vector[],
    { rows, times, window, positions }: Piece,
    watermarkMicros: number | null,
  ): void {
    const firstOpenMicros = firstOpenStart(query, watermarkMicros);
    const rowsByPane =
      window && window.type !== 'session' && times
        ? times.byPane((micros) => stretchAt(window, micros, firstOpenMicros), rows)
        : new Map([[window ? (watermarkMicros ?? BEFORE_ANY_WATERMARK) : WHOLE_STREAM, rows]]);
    for (const [pane, paneRows] of rowsByPane) {
      const table = this.tableOf(query, pane);
      table.add(values, paneRows, positions);
      checkGroupCount(query, table.groupCount);
    }
  }

  private tableOf(query: GroupedQuery, pane: number): GroupTable {
    const table = this.panes.get(pane) ?? new GroupTable(query);
    this.panes.set(pane, table);
    return table;
  }

  private resultOf(values: readonly Vector[], { rows, times, window }: Piece): Result {
    const vectors = this.query.origins.flatMap((origin) => (origin.from === 'value' ? [values[origin.index]] : []));
    const rowTimes =
      times &&
      Float64Array.from(rows, (row) => (window ? windowStartOf(window, times.micros[row]) : times.micros[row]));
    return { rows: takeRows({ rowCount: rows.length, vectors }, rows), times: rowTimes };
  }
}
