import type { QueryPlan } from '@tidemark/sql';
import { TOPICS } from '../results.ts';
import { startOfWindowEndingAt } from '../time/windows.ts';
import type { Batch, Operator, OperatorContext } from './operator.ts';
import { compactRows, traceRows } from './operator.ts';

/** Puts the rows of a query that does not end with an aggregate in the outbox. */
export class QueryOutput implements Operator {
  constructor(
    private readonly query: QueryPlan,
    private readonly context: OperatorContext,
  ) {}

  async push(batch: Batch): Promise<void> {
    const { name, window } = this.query;
    const { frame, times } = compactRows(batch);
    const starts = window ? times.map((micros) => startOfWindowEndingAt(window, micros + 1)) : times;
    this.context.output(TOPICS.final(name), {
      rows: frame,
      times: batch.times && starts,
      provenance: traceRows(batch),
    });
  }
}
