import { allRows, type Frame, takeRows } from '@tidemark/formats';
import type { TimeConfig } from '@tidemark/pipeline';
import {
  type PipelinePlan,
  type QueryPlan,
  type RowFailure,
  RowProgram,
  type RowResults,
  type Session,
} from '@tidemark/sql';
import type { Result } from './results.ts';
import { type GroupedQuery, GroupTable, isGrouped } from './state/group-table.ts';
import { type PaneChange, WHOLE_STREAM } from './state-change.ts';
import { type EventTimes, earliestOnTime, windowStartOf } from './windows.ts';

export interface QueryOutcome {
  late: number[];
  failures: RowFailure[];
  /** The result of a query with no state, and the events that it stands for. */
  output?: { result: Result; rows: Int32Array };
}

/** Takes frames through one query, gathering what they add to each pane. */
export class QueryProcessor {
  private readonly program: RowProgram;
  private readonly lateRule: TimeConfig['late'];
  private readonly readsWindowColumns: boolean;
  private panes = new Map<number, GroupTable>();

  constructor(
    readonly query: QueryPlan,
    plan: PipelinePlan,
    session: Session,
  ) {
    this.program = new RowProgram(query, session);
    this.lateRule = plan.pipeline.time?.late ?? 'window';
    this.readsWindowColumns = [...query.filters, ...query.values].some(({ reads }) =>
      reads.some((input) => input >= plan.columns.length),
    );
  }

  async process(events: Frame, times: EventTimes | undefined, watermarkMicros: number | null): Promise<QueryOutcome> {
    const { query } = this;
    const earliest = earliestOnTime(query, this.lateRule, watermarkMicros);
    const { onTime, late } = times?.splitAt(earliest) ?? { onTime: allRows(events.rowCount), late: [] };
    const windowVectors = this.readsWindowColumns && query.window && times ? times.windowVectors(query.window) : [];
    const computed = await this.program.run(
      { rowCount: events.rowCount, vectors: [...events.vectors, ...windowVectors] },
      onTime,
    );
    const outcome = { late, failures: computed.failures };
    if (computed.rows.length === 0) return outcome;
    if (!isGrouped(query))
      return { ...outcome, output: { result: this.resultOf(computed, times), rows: computed.rows } };
    this.aggregate(query, computed, times);
    return outcome;
  }

  takePanes(): PaneChange[] {
    const changes = [...this.panes].map(([startMicros, table]) => ({ startMicros, table }));
    this.panes = new Map();
    return changes;
  }

  private aggregate(query: GroupedQuery, { rows, values }: RowResults, times: EventTimes | undefined): void {
    const rowsByPane = query.window && times ? times.byPane(query.window, rows) : new Map([[WHOLE_STREAM, rows]]);
    for (const [startMicros, paneRows] of rowsByPane) {
      const table = this.panes.get(startMicros) ?? new GroupTable(query);
      this.panes.set(startMicros, table);
      table.add(values, paneRows);
    }
  }

  private resultOf({ rows, values }: RowResults, times: EventTimes | undefined): Result {
    const { origins, window } = this.query;
    const vectors = origins.flatMap((origin) => (origin.from === 'value' ? [values[origin.index]] : []));
    const rowTimes =
      times &&
      Float64Array.from(rows, (row) => (window ? windowStartOf(window, times.micros[row]) : times.micros[row]));
    return { rows: takeRows({ rowCount: rows.length, vectors }, rows), times: rowTimes };
  }
}
