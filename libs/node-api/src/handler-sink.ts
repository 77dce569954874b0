import { messageOf, RunError } from '@tidemark/common';
import { type DeliveryBatch, type Feed, type Mark, NO_MARK, type Sink } from '@tidemark/sinks';
import type { QueryPlan } from '@tidemark/sql';
import type { ResultHandler } from './api.d.ts';
import { convertRows } from './rows.ts';

const WRITE_BYTES = 4 << 20;

/** Gives a query's results to the program. As on the console, a crash just after that gives them again. */
export class HandlerSink implements Sink {
  readonly label: string;
  readonly feed: Feed;
  readonly holdsTable = false;
  readonly roll = { sizeBytes: WRITE_BYTES, ageMs: 0 };
  private failure?: RunError;

  constructor(
    private readonly query: QueryPlan,
    private readonly handler: ResultHandler,
    private readonly lastSequence: () => Promise<number>,
    private readonly onFailure: (error: RunError) => void,
  ) {
    this.label = `the handler of query "${query.name}"`;
    this.feed = query.mode === 'append' ? 'final' : 'changes';
  }

  async open(): Promise<Mark> {
    return { sequence: await this.lastSequence() };
  }

  async write(deliveryBatches: AsyncIterable<DeliveryBatch>): Promise<Mark> {
    let mark = NO_MARK;
    for await (const deliveryBatch of deliveryBatches) {
      if (!this.failure) await this.hand(deliveryBatch);
      if (this.failure) break;
      mark = deliveryBatch.mark;
    }
    // What was taken before a failure is marked first, so that it is not given again.
    if (this.failure && mark === NO_MARK) throw this.failure;
    return mark;
  }

  private async hand({ rows, removed }: DeliveryBatch): Promise<void> {
    const { handler } = this;
    const { name, mode, output } = this.query;
    if (rows.rowCount === 0 && !removed?.rowCount && mode !== 'complete') return;
    const result = {
      query: name,
      mode,
      rows: convertRows(output, rows),
      removed: removed ? convertRows(output, removed) : [],
    };
    try {
      await handler(result);
    } catch (cause) {
      this.failure = new RunError(
        `${this.label} failed, so the pipeline has stopped: ${messageOf(cause)}`,
        'Open the pipeline again to be given that result again.',
        { cause },
      );
      this.onFailure(this.failure);
    }
  }
}
