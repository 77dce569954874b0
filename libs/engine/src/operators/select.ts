import type { SelectPlan } from '@tidemark/sql';
import { RowStage } from '../rows/row-stage.ts';
import { EventTimes } from '../time/event-times.ts';
import { windowEndOf, windowStartOf } from '../time/windows.ts';
import type { Batch, Operator, OperatorContext } from './operator.ts';

/** Filters, projections, unnests and lookups, and windows that nothing aggregates. It holds no state. */
export class Select implements Operator {
  private readonly stage: RowStage;
  private readonly outputs: number[];

  constructor(
    private readonly plan: SelectPlan,
    private readonly context: OperatorContext,
  ) {
    this.stage = new RowStage(plan.select, context);
    this.outputs = plan.select.origins.flatMap((origin) => (origin.from === 'value' ? [origin.index] : []));
  }

  async push(batch: Batch): Promise<void> {
    const { select, dropsLate } = this.plan;
    const { window } = select;
    for await (const { frame, rows, times, parents } of this.stage.run(batch, dropsLate)) {
      const vectors = this.outputs.map((index) => frame.vectors[index]);
      const selected = { ...batch, frame: { rowCount: frame.rowCount, vectors }, rows, times, parents };
      if (!window || !times) await this.context.emit(selected);
      else {
        const lastMoments = times.micros.map((micros) => windowEndOf(window, windowStartOf(window, micros)) - 1);
        await this.context.emit({ ...selected, times: EventTimes.from(lastMoments), arrival: undefined });
      }
    }
  }
}
