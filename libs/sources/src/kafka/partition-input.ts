import { messageOf, RunError } from '@tidemark/common';
import type { FormatConfig } from '@tidemark/pipeline';
import type { InputHandle, MessageInput, PackedMessages, PositionUpdates } from '../source.ts';
import { isLost } from './data-loss.ts';
import { PassingError } from './failures.ts';
import type { Fetched, Place } from './fetch-api.ts';
import { MessagePacker } from './message-packer.ts';
import type { Position } from './positions.ts';
import { type RecordBatch, recordBatchesOf, recordsOf } from './record-batches.ts';
import type { Session } from './session.ts';
import type { Topic } from './topic.ts';

const FETCH_BYTES = 2 << 20;
/** Batches are decompressed this much at a time, which is about a block. */
const GROUP_BYTES = 960 << 10;
/** A range's size is not known before it is fetched, and a guess is enough to share ranges out evenly. */
const GUESSED_MESSAGE_BYTES = 256;

/** What another process needs to read the same range. */
export interface RangeDescription {
  topicId?: string;
  partition: number;
  start: Position & { until: number };
}

/** What one fetch gave, and where that leaves the input. */
interface Stretch {
  batches: RecordBatch[];
  place: Place;
  isLast: boolean;
}

export function splitNameOf(topic: string, partition: number): string {
  return `kafka:${topic}/${partition}`;
}

/** One partition's part of a batch. A message's offset serves as its line. */
export class PartitionInput implements MessageInput {
  readonly origin: string;
  readonly split: string;
  readonly format: FormatConfig;
  readonly linesRead: number;
  readonly handle: InputHandle;
  /** How far fetching has come, which is ahead of what has been taken. */
  private place: Place;
  private readonly epochStarts: { epoch: number; offset: number }[] = [];

  /** `surveyed` is a reply from the start that is already at hand. */
  constructor(
    private readonly session: Session,
    private readonly partition: number,
    private readonly start: Position & { until: number },
    private surveyed?: Fetched,
  ) {
    this.origin = this.split = splitNameOf(session.config.topic, partition);
    this.format = session.config.format;
    this.linesRead = start.next - 1;
    this.place = { next: start.next, epoch: start.epoch };
    const description: RangeDescription = { topicId: session.positions.topicId, partition, start };
    const sizeBytes = (start.until - start.next) * GUESSED_MESSAGE_BYTES;
    this.handle = { sizeBytes, describe: () => JSON.stringify(description) };
  }

  isInterrupted(): boolean {
    return this.session.isClosed;
  }

  positionAt(lastOffset: number, isFinished: boolean): PositionUpdates {
    const { until, isWaiting } = this.start;
    const epoch = this.epochStarts.findLast(({ offset }) => offset <= lastOffset)?.epoch;
    const position = isFinished ? this.place : { next: lastOffset + 1, epoch, until };
    return this.session.positions.set(this.partition, { ...position, isWaiting });
  }

  async *messages(): AsyncGenerator<PackedMessages> {
    try {
      let coming = this.place.next < this.start.until ? this.nextStretch() : undefined;
      while (coming) {
        const from = this.place.next;
        const { batches, place, isLast } = await coming;
        this.place = place;
        // The broker works on the next fetch while this one is decoded.
        coming = isLast ? undefined : this.nextStretch();
        coming?.catch(() => {});
        yield* this.groupsOf(batches, from);
      }
    } catch (error) {
      if (!this.isInterrupted()) throw error;
    }
  }

  private *groupsOf(batches: readonly RecordBatch[], from: number): Generator<PackedMessages> {
    let packer = new MessagePacker(from, this.start.until);
    for (const batch of batches) {
      if (batch.leaderEpoch !== this.epochStarts.at(-1)?.epoch)
        this.epochStarts.push({ epoch: batch.leaderEpoch, offset: batch.firstOffset });
      this.decoding(batch.firstOffset, () => packer.add(recordsOf(batch), batch.firstOffset));
      if (packer.sizeBytes < GROUP_BYTES) continue;
      yield packer.packed;
      packer = new MessagePacker(from, this.start.until);
    }
    yield packer.packed;
  }

  private async nextStretch(): Promise<Stretch> {
    const { surveyed } = this;
    this.surveyed = undefined;
    return (surveyed && this.stretchOf(surveyed)) ?? this.session.withTopic('known', (topic) => this.fetchFrom(topic));
  }

  private async fetchFrom(topic: Topic): Promise<Stretch> {
    const { session, partition, place } = this;
    const { until } = this.start;
    // The next survey reports it, once.
    if (topic.id !== session.positions.topicId && session.config.onDataLoss === 'skip')
      return { batches: [], place, isLast: true };
    if (topic.id !== session.positions.topicId) session.loss.recreated();

    const [fetched] = await topic.fetch(new Map([[partition, place]]), FETCH_BYTES);
    if (isLost(fetched)) {
      const next = await session.loss.resumeOffset(topic, place.next, fetched);
      // Lines must rise within an input, so going back is left to the next batch.
      return { batches: [], place: { next }, isLast: next <= place.next || next >= until };
    }
    const stretch = this.stretchOf(fetched);
    if (stretch) return stretch;
    // Unlike a fetch, this is refused by a new leader that has yet to learn how much is replicated.
    const [end] = await topic.offsets([partition], 'end');
    if (end >= until)
      throw new PassingError(`partition ${partition} gives nothing at offset ${place.next}`, "See the broker's log.");
    session.loss.truncated(partition, until, end);
    return { batches: [], place, isLast: true };
  }

  /** Undefined if the reply holds no whole batch. */
  private stretchOf(fetched: Fetched): Stretch | undefined {
    const { until } = this.start;
    const all = this.decoding(this.place.next, () => recordBatchesOf(fetched));
    const reached = all.at(-1)?.endOffset ?? 0;
    if (reached <= this.place.next) return undefined;
    const batches = all.filter(({ firstOffset }) => firstOffset < until);
    const next = Math.min(until, reached);
    const last = batches.at(-1);
    // In a gap that compaction left, the epoch is not known.
    const epoch = last && last.endOffset >= next ? last.leaderEpoch : undefined;
    return { batches, place: { next, epoch }, isLast: next === until };
  }

  private decoding<Result>(offset: number, decode: () => Result): Result {
    try {
      return decode();
    } catch (error) {
      throw new RunError(
        `cannot decode a record batch of ${this.origin}, at or after offset ${offset}: ${messageOf(error)}.`,
        'Repair the partition, or delete its records up to past that batch and set `on_data_loss: skip`.',
      );
    }
  }
}
