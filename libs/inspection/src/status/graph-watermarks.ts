// Follows a watermark back through the graph, to the first thing in its way.

import type { PartitionProgress } from '@tidemark/engine';
import {
  findFlushingWatermark,
  findLatestInputs,
  measureHold,
  measureLag,
  readOperatorWatermark,
  readStreamWatermark,
} from '@tidemark/engine';
import type { Exchange, OperatorPlan, PipelinePlan } from '@tidemark/sql';
import { placeExchanges } from '@tidemark/sql';
import type { StreamState } from './stream-state.ts';

const NONE = Number.NEGATIVE_INFINITY;

export type Obstacle = {
  /** From the input of the operator that waits, up to the obstacle. */
  path: OperatorPlan[];
} & (
  | { cause: 'stream'; stream: StreamState; neededMicros: number }
  | { cause: 'partition'; partition: number }
  /** The sealer has yet to pass on the rows of the path's last operator. */
  | { cause: 'relay' }
  /** The watermark is there, and the sealer has yet to emit the window. */
  | { cause: 'sealer' }
);

type StreamObstacle = Extract<Obstacle, { cause: 'stream' }>;

/** An idle stream follows the others, so it is blamed last. One that has had no event is blamed first. */
function compareStreams(a: StreamObstacle, b: StreamObstacle): number {
  const follows = ({ stream }: StreamObstacle): number => Number(stream.isIdle && stream.watermarkMicros > NONE);
  const shortfall = ({ stream, neededMicros }: StreamObstacle): number => neededMicros - stream.watermarkMicros;
  const hasEvents = ({ stream }: StreamObstacle): number => Number(stream.latestMicros !== undefined);
  return follows(a) - follows(b) || shortfall(b) - shortfall(a) || hasEvents(a) - hasEvents(b);
}

/** Watermarks that are not set are negative infinity. */
export class GraphWatermarks {
  private readonly due = new Map<OperatorPlan, number>();
  private readonly latestInputs: Map<OperatorPlan, number>;
  private readonly exchanges: Exchange[];

  constructor(
    plan: PipelinePlan,
    private readonly streams: readonly StreamState[],
    private readonly partitions: readonly PartitionProgress[],
  ) {
    const latestEvents = new Map(streams.map((stream) => [stream.plan.name, stream.latestMicros]));
    this.latestInputs = findLatestInputs(plan.operators, latestEvents);
    this.exchanges = placeExchanges(plan, partitions.length);
    for (const operator of plan.operators) {
      const given = operator.inputs.map((input) => this.readDue(input) - measureLag(input));
      const least = given.length > 0 ? Math.min(...given) - measureHold(operator) : NONE;
      this.due.set(operator, this.findStream(operator)?.watermarkMicros ?? least);
    }
  }

  /** What its watermark would be if every marker were sent, and every partition and exchange had caught up. */
  readDue(operator: OperatorPlan): number {
    return this.due.get(operator) ?? NONE;
  }

  /** The watermark that every partition has committed for it. */
  readCommitted(operator: OperatorPlan): number {
    return Math.min(...this.readByPartition(operator));
  }

  /** The watermark by which it will have given every row that the events so far can make. */
  findFlushing(operator: OperatorPlan): number {
    return findFlushingWatermark(operator, this.latestInputs.get(operator) ?? NONE);
  }

  /** What keeps the operator from acting on this watermark. */
  trace(operator: OperatorPlan, neededMicros: number): Obstacle {
    if (this.readDue(operator) < neededMicros) return this.traceToStream(operator, neededMicros, []);
    if (this.readCommitted(operator) < neededMicros) return this.traceToWork(operator, neededMicros, []);
    return { cause: 'sealer', path: [] };
  }

  private traceToStream(operator: OperatorPlan, neededMicros: number, path: OperatorPlan[]): StreamObstacle {
    const stream = this.findStream(operator);
    if (stream) return { cause: 'stream', stream, neededMicros, path };
    const obstacles = operator.inputs.flatMap((input) => {
      const micros = neededMicros + measureHold(operator) + measureLag(input);
      return this.readDue(input) < micros ? [this.traceToStream(input, micros, [...path, input])] : [];
    });
    return obstacles.sort(compareStreams)[0];
  }

  private traceToWork(operator: OperatorPlan, neededMicros: number, path: OperatorPlan[]): Obstacle {
    const givenMicros = neededMicros + measureHold(operator);
    for (const input of operator.inputs) {
      const micros = givenMicros + measureLag(input);
      if (this.readCommitted(input) < micros) return this.traceToWork(input, micros, [...path, input]);
    }
    const partition = this.readByPartition(operator).findIndex((micros) => micros < neededMicros);
    const late = this.exchanges.find(
      (exchange) => exchange.consumer === operator && this.readRelayed(exchange, partition) < givenMicros,
    );
    return late ? { cause: 'relay', path: [...path, late.producer] } : { cause: 'partition', partition, path };
  }

  private readByPartition(operator: OperatorPlan): number[] {
    const read = (progress: PartitionProgress): number | null =>
      operator.type === 'stream'
        ? readStreamWatermark(progress, operator.stream.name)
        : readOperatorWatermark(progress, operator);
    return this.partitions.map((progress) => read(progress) ?? NONE);
  }

  private readRelayed({ id, producer }: Exchange, partition: number): number {
    const given = Object.values(this.partitions[partition].exchanges?.[id] ?? {});
    return given.length < (producer.type === 'aggregate' ? 1 : this.partitions.length) ? NONE : Math.min(...given);
  }

  private findStream(operator: OperatorPlan): StreamState | undefined {
    return operator.type === 'stream' ? this.streams.find(({ plan }) => plan.name === operator.stream.name) : undefined;
  }
}
