// Rows change partitions, or come back from the sealer, as results on the outbox's topic `relay`. The store deals each
// out to the partitions' logs. The sender's watermark follows its rows, and the receiver takes the least of all senders'.

import { allRows, FrameBuilder, groupRows } from '@tidemark/formats';
import type { Exchange, WindowPlan } from '@tidemark/sql';
import type { RelayEntry } from '../log-entry.ts';
import { partitionsByKey } from '../partitioning.ts';
import type { Output, Result } from '../results.ts';
import { TOPICS, takeResultRows } from '../results.ts';
import { windowEndOf } from '../time/windows.ts';
import { batchMadeRows, traceRelease } from './made-rows.ts';
import type { Batch, Operator, OperatorContext } from './operator.ts';
import { compactRows, traceRows } from './operator.ts';

const describeTypes = ({ producer }: Exchange): string => producer.columns.map(({ type }) => type.sql).join();

function relay(exchange: Exchange, sender: number, result: Result, watermarkMicros?: number): Output {
  const { id, keyColumn } = exchange;
  return {
    topic: TOPICS.relay,
    result: { ...result, relay: { exchange: id, types: describeTypes(exchange), keyColumn, sender, watermarkMicros } },
  };
}

export function relayWatermark(exchange: Exchange, sender: number, watermarkMicros: number): Output {
  return relay(exchange, sender, { rows: new FrameBuilder([]) }, watermarkMicros);
}

/** For an aggregate's final rows. A windowed row has the time of its window's last moment. */
export function relaySealed(exchange: Exchange, window: WindowPlan, { rows, times }: Result): Output {
  return relay(exchange, 0, { rows, times: times?.map((startMicros) => windowEndOf(window, startMicros) - 1) });
}

/** Stands in a worker for a consumer in another partition. */
export class ExchangeSender implements Operator {
  constructor(
    private readonly exchange: Exchange,
    private readonly context: OperatorContext,
  ) {}

  async push(batch: Batch): Promise<void> {
    const { frame, times } = compactRows(batch);
    const provenance = this.exchange.consumer.type === 'unbounded-join' ? traceRows(batch) : undefined;
    this.send(relay(this.exchange, this.context.partition.index, { rows: frame, times, provenance }));
  }

  async advance(watermarkMicros: number): Promise<void> {
    if (this.exchange.consumer.type !== 'unbounded-join')
      this.send(relayWatermark(this.exchange, this.context.partition.index, watermarkMicros));
  }

  private send({ topic, result }: Output): void {
    this.context.output(topic, result);
  }
}

/** The rows of a relayed result. There are none if its query has been reset with other columns since it was sent. */
export function receiveRows(exchange: Exchange, result: Result, context: OperatorContext): Batch | undefined {
  const { rows: frame, times = new Float64Array(frame.rowCount), provenance } = result;
  if (frame.rowCount === 0 || result.relay?.types !== describeTypes(exchange)) return undefined;
  const traced = provenance ?? traceRelease(exchange.id, context, times);
  return batchMadeRows({ frame, times }, exchange.producer.columns, traced, context);
}

/** Each partition's share of relayed results, in their order. */
export function dealOut(results: readonly Result[], partitionCount: number): RelayEntry[] {
  const entries = Array.from({ length: partitionCount }, (): RelayEntry => ({ type: 'relay', results: [] }));
  for (const result of results) {
    const { rows, relay: { keyColumn, watermarkMicros } = {} } = result;
    const isKeyed = keyColumn !== undefined && partitionCount > 1 && rows.rowCount > 0;
    const shares = isKeyed
      ? groupRows(allRows(rows.rowCount), partitionsByKey(rows, keyColumn, partitionCount), partitionCount)
      : undefined;
    for (const [partition, { results: own }] of entries.entries()) {
      if (shares?.[partition].length) own.push(takeResultRows(result, shares[partition]));
      else if (!shares && (partition === 0 || watermarkMicros !== undefined)) own.push(result);
    }
  }
  return entries;
}
