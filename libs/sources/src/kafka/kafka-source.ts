import { rest } from '@tidemark/concurrency';
import type { KafkaSourceConfig } from '@tidemark/pipeline';
import type { Batch, InputOpener, PositionUpdates, Source, SourceOptions, SplitState } from '../source.ts';
import { type Access, accessOf } from './connections.ts';
import type { Fetched } from './fetch-api.ts';
import { GroupOffsets } from './group-offsets.ts';
import { PartitionInput, type RangeDescription, splitNameOf } from './partition-input.ts';
import type { Position } from './positions.ts';
import { Session } from './session.ts';
import { sharesOf } from './shares.ts';
import { survey } from './survey.ts';

const NO_EXTENT: PositionUpdates = new Map();

/** The batch that the positions describe. Without a survey it is an earlier run's, and nothing is known to be quiet. */
function batchOf(session: Session, extent: PositionUpdates, surveyed?: readonly Fetched[]): Batch {
  const { positions, config } = session;
  const stateOf = ({ until, isWaiting }: Position): SplitState =>
    isWaiting ? 'waiting' : surveyed && until === undefined ? 'caught-up' : 'open';
  return {
    extent,
    inputs: positions.partitions.flatMap(({ until, ...position }, partition) =>
      until === undefined
        ? []
        : [new PartitionInput(session, partition, { ...position, until }, surveyed?.[partition])],
    ),
    splits: new Map(
      positions.partitions.map((position, partition) => [splitNameOf(config.topic, partition), stateOf(position)]),
    ),
    adopt: (stored) => positions.adopt(stored),
  };
}

/**
 * A topic, each partition of which is a split. A batch is a range of offsets in each, fixed before any is read. One
 * process plans them all, under the store's lease, so Kafka's own groups and their rebalances play no part.
 */
class KafkaSource implements Source {
  private readonly access: Access;
  private session?: Session;
  /** Where a run that does not follow the topic stops. */
  private finish?: { topicId?: string; ends: number[] };

  constructor(
    private readonly config: KafkaSourceConfig,
    private readonly group: string,
    private readonly options: SourceOptions,
  ) {
    this.access = accessOf(config);
  }

  get isDown(): boolean {
    return this.session?.isDown ?? false;
  }

  async *batches(metadata: ReadonlyMap<string, string>, signal: AbortSignal): AsyncGenerator<Batch> {
    const { config, access, options } = this;
    const session = new Session(config, access, options, metadata, signal);
    this.session = session;
    const groupOffsets = new GroupOffsets(this.group, config.topic, access, options);
    try {
      yield batchOf(session, NO_EXTENT);
      while (!signal.aborted) {
        const startedMs = options.now();
        const { batch, isLast } = await this.nextBatch(session);
        yield batch;
        groupOffsets.report(session.positions.partitions.map(({ next }) => next));
        if (isLast && !options.follow) return;
        if (isLast) await rest(Math.max(1, config.pollIntervalMs - Math.max(0, options.now() - startedMs)), signal);
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    } finally {
      session.close();
      await groupOffsets.close();
    }
  }

  createOpener(): InputOpener {
    // It soon gives up on brokers that it cannot reach, which the process that planned the batch may well reach.
    const options = { ...this.options, follow: false };
    const config = { ...this.config, onDataLoss: 'stop' } as const;
    const session = new Session(config, this.access, options, new Map(), new AbortController().signal);
    return {
      open: (description) => {
        const { topicId, partition, start }: RangeDescription = JSON.parse(description);
        session.positions.topicId = topicId;
        return new PartitionInput(session, partition, start);
      },
      close: session.close,
    };
  }

  /** `isLast` says that it takes all there is for now. */
  private async nextBatch(session: Session): Promise<{ batch: Batch; isLast: boolean }> {
    const { positions } = session;
    const { fetched, hasMoved } = await survey(session);
    const ends = this.endsOf(session, fetched);
    const backlogs = positions.partitions.map(({ next }, partition) => Math.max(0, ends[partition] - next));
    const shares = sharesOf(backlogs, this.config.maxOffsetsPerBatch);
    positions.partitions = positions.partitions.map(({ next, epoch }, partition) => ({
      next,
      epoch,
      until: shares[partition] > 0 ? next + shares[partition] : undefined,
      // What an open transaction holds back is waiting too: its events must not be late when it commits.
      isWaiting: next + shares[partition] < fetched[partition].highWatermark || undefined,
    }));
    const extent = hasMoved || shares.some((share) => share > 0) ? positions.all() : NO_EXTENT;
    return {
      batch: batchOf(session, extent, fetched),
      isLast: shares.every((share, partition) => share === backlogs[partition]),
    };
  }

  private endsOf({ positions: { topicId }, loss }: Session, fetched: readonly Fetched[]): number[] {
    const ends = fetched.map(({ stableEnd }) => stableEnd);
    if (this.options.follow) return ends;
    if (!this.finish || this.finish.topicId !== topicId) this.finish = { topicId, ends };
    const first = this.finish.ends;
    // A new leader may report an earlier end for a moment. Only a loss takes the first one out of reach.
    return ends.map((end, partition) => Math.min(first[partition] ?? 0, loss.hasSkipped ? end : Infinity));
  }
}

export function createKafkaSource(
  config: KafkaSourceConfig,
  { name }: { name: string },
  options: SourceOptions,
): Source {
  return new KafkaSource(config, config.group ?? `tidemark-${name}`, options);
}
