import { storagesOf } from '@tidemark/formats';
import type { BlocklistConfig } from '@tidemark/pipeline';
import { blocklistName } from '@tidemark/pipeline';
import type { StreamPlan } from '@tidemark/sql';
import type { BlocklistEntry } from '../../log-entry.ts';
import { signatureOf } from '../../log-entry.ts';
import { Changelog } from '../../state/changelog.ts';
import { COUNTERS } from '../../state-change.ts';
import { batchMadeRows } from '../made-rows.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { pickNamed } from '../stream.ts';
import { BlockedKeys, blocklistKeyColumnsOf } from './blocked-keys.ts';

/** Drops the events of blocked keys. Its decisions feed a query of their own, which gives the list its rows and sinks. */
export class Blocklist implements Operator {
  private readonly keys: BlockedKeys;
  private readonly changelogs: Changelog[];
  private readonly query: string;

  constructor(
    private readonly stream: StreamPlan,
    private readonly config: BlocklistConfig,
    private readonly context: OperatorContext,
  ) {
    const [key, per] = [config.key, config.per].map((names) => storagesOf(pickNamed(stream, stream.columns, names)));
    this.keys = new BlockedKeys(config, key, per);
    this.query = blocklistName(stream.name);
    this.changelogs = [
      new Changelog(`${this.query}:keys`, this.keys.blocked, context.changelogs),
      new Changelog(`${this.query}:counts`, this.keys.counts, context.changelogs),
    ];
  }

  get stateBytes(): number {
    return this.changelogs.reduce((size, { sizeBytes }) => size + sizeBytes, 0);
  }

  async push(batch: Batch): Promise<void> {
    const { stream, config, context } = this;
    const { frame, rows, times, arrival } = batch;
    const [key, per] = [config.key, config.per].map((names) => pickNamed(stream, frame.vectors, names));
    const passed = times
      ? this.keys.pass(key, per, rows, times, arrival?.watermarkMicros ?? Number.NEGATIVE_INFINITY)
      : rows;
    context.count(COUNTERS.blocked(stream.name), rows.length - passed.length);
    await context.emit({ ...batch, rows: passed });
    await this.announce();
  }

  /** An entry that waited while the blocklist was reset with another key names nobody. */
  async control(entry: BlocklistEntry): Promise<void> {
    if (JSON.stringify(entry.columns) !== JSON.stringify(signatureOf(blocklistKeyColumnsOf(this.stream)))) return;
    this.keys.change(entry);
    await this.announce();
  }

  takeChanges(): OperatorChanges {
    return { changelogs: this.changelogs.flatMap((changelog) => changelog.takeChange(this.context.watermarkMicros)) };
  }

  private async announce(): Promise<void> {
    const { context } = this;
    const frame = this.keys.takeDecisions(context.offset);
    const times = new Float64Array(frame.rowCount).fill(context.offset);
    if (frame.rowCount > 0) await context.emitTo(this.query, batchMadeRows({ frame, times }, [], undefined, context));
  }
}
