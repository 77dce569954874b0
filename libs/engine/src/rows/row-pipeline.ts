import { RunError } from '@tidemark/common';
import type { Frame } from '@tidemark/formats';
import { allRows, isFirstRows } from '@tidemark/formats';
import type { QueryPlan, RowFailure, RowResults, RowStep, Unnested } from '@tidemark/sql';
import { type DuckConnection, RowProgram, rowExpressionsOf, unnestRows } from '@tidemark/sql';
import type { ExpandedRows } from './expanded-rows.ts';
import { gather, UNREAD } from './expanded-rows.ts';
import type { Lookups } from './lookup-join.ts';
import { LookupJoin } from './lookup-join.ts';
import { gatherTableColumn } from './table-columns.ts';

export interface ComputedRows extends RowResults {
  /** For each row of `values`, the input row that it came from. Undefined when they are the same. */
  origins?: Int32Array;
}

/** Takes rows through a query's joins and unnests, and then its filters and values. Failures are of input rows. */
export class RowPipeline {
  private readonly program: RowProgram;
  /** For each step, the inputs that anything after it reads. */
  private readonly readAfter: Set<number>[];

  constructor(
    private readonly query: QueryPlan,
    private readonly connection: DuckConnection,
  ) {
    this.program = new RowProgram(query, connection);
    this.readAfter = query.steps.map((_, index) => {
      const later = rowExpressionsOf({ ...query, steps: query.steps.slice(index + 1) });
      return new Set(later.flatMap(({ reads }) => reads));
    });
  }

  async run(frame: Frame, rows: Int32Array, lookups: Lookups): Promise<ComputedRows> {
    let current: ExpandedRows = { frame, rows };
    const failures: RowFailure[] = [];
    const note = (some: readonly RowFailure[]): void => {
      for (const { row, reason } of some) failures.push({ row: current.origins?.[row] ?? row, reason });
    };
    for (const [index, step] of this.query.steps.entries()) {
      const read = this.readAfter[index];
      const filtered = await new RowProgram({ ...this.query, filters: step.filters, values: [] }, this.connection).run(
        current.frame,
        current.rows,
      );
      const { parents, items, failures: ofStep } = await this.expand(step, current.frame, filtered.rows, lookups, read);
      note([...filtered.failures, ...ofStep]);
      const { origins, frame: before } = current;
      if (parents.length === before.rowCount && isFirstRows(parents)) {
        current = {
          frame: { rowCount: before.rowCount, vectors: [...before.vectors, ...items] },
          rows: parents,
          origins,
        };
        continue;
      }
      const vectors = [...gather(current.frame.vectors, parents, (input) => read.has(input)), ...items];
      current = {
        frame: { rowCount: parents.length, vectors },
        rows: allRows(parents.length),
        origins: origins ? parents.map((row) => origins[row]) : parents,
      };
    }
    const computed = await this.program.run(current.frame, current.rows);
    note(computed.failures);
    return { ...computed, failures, origins: current.origins };
  }

  private async expand(
    step: RowStep,
    frame: Frame,
    rows: Int32Array,
    lookups: Lookups,
    read: ReadonlySet<number>,
  ): Promise<Unnested> {
    const { inputs } = this.query;
    if (step.type === 'unnest') return unnestRows(step, inputs, frame, rows, this.connection);
    const table = lookups.get(step.table);
    if (!table) throw new RunError(`table "${step.table}" has not been read.`);
    const { parents, tableRows, failures } = await new LookupJoin(step, inputs, this.connection).match(
      frame,
      rows,
      table,
    );
    return {
      parents,
      failures,
      items: table.vectors.map((_, column) =>
        read.has(step.firstInput + column) ? gatherTableColumn(table, column, tableRows) : UNREAD,
      ),
    };
  }
}
