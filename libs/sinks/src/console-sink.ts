import { counted } from '@tidemark/common';
import type { Result } from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import type { ConsoleSinkConfig } from '@tidemark/pipeline';
import type { QueryPlan } from '@tidemark/sql';
import { resultLines } from './result-lines.ts';
import { type DeliveryBatch, type Feed, type Mark, NO_MARK, type Screen, type Sink } from './sink.ts';
import { tableLines } from './text-table.ts';

const WRITE_BYTES = 4 << 20;

/** Printing cannot be taken back, so a crash just after it prints those results again. */
export class ConsoleSink implements Sink {
  readonly label = 'the console';
  readonly holdsTable = false;
  readonly feed: Feed;
  readonly roll: Sink['roll'];

  constructor(
    private readonly config: ConsoleSinkConfig,
    private readonly query: QueryPlan,
    private readonly screen: Screen,
    private readonly lastPrinted: () => Promise<number>,
  ) {
    this.feed = query.mode === 'append' ? 'final' : 'changes';
    // The sealer keeps the trigger of every query that has state.
    this.roll = { sizeBytes: WRITE_BYTES, ageMs: query.grouping ? 0 : query.config.triggerMs };
  }

  async open(): Promise<Mark> {
    return { sequence: await this.lastPrinted() };
  }

  async write(deliveryBatches: AsyncIterable<DeliveryBatch>): Promise<Mark> {
    const showsTables = this.config.format === 'table' || (this.config.format === 'auto' && this.screen.isTerminal);
    let mark = NO_MARK;
    for await (const result of deliveryBatches) {
      const pieces = showsTables ? this.tables(result) : resultLines(this.query, result, { _query: this.query.name });
      for (const piece of pieces) await this.screen.write(String(piece));
      mark = result.mark;
    }
    return mark;
  }

  private *tables({ rows, removed }: Result): Generator<string> {
    const { name, mode } = this.query;
    if (removed) yield this.table(`${name}: ${counted(removed.rowCount, 'row')} removed`, removed);
    if (rows.rowCount === 0 && mode !== 'complete') return;
    yield this.table(`${name}: ${counted(rows.rowCount, 'row')}${mode === 'update' ? ' updated' : ''}`, rows);
  }

  private table(title: string, frame: Frame): string {
    const shown = Math.min(frame.rowCount, this.config.maxRows ?? frame.rowCount);
    const lines = tableLines(this.query.output, [{ rowCount: shown, vectors: frame.vectors }]);
    const more = shown < frame.rowCount ? `… ${counted(frame.rowCount - shown, 'more row')}\n` : '';
    return `${title}\n${lines.join('\n')}\n${more}\n`;
  }
}
