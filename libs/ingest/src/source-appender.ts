import { type HighWaterMarks, needsArrivalNumbers, numberArrivals, splitHighWater } from '@tidemark/engine';
import type { Batch, PositionUpdates } from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import type { Append, EventLog, Lease, SourcePlace } from '@tidemark/store';
import { CURSOR_KEY, cursorIn } from './cursor.ts';
import type { DealtStep } from './source-decoder.ts';
import { reportBeginning, splitOf } from './source-splits.ts';

type BatchKind = Pick<Batch, 'isEndless' | 'isUnrepeatable'>;

export interface AppenderOptions {
  now: () => number;
  onAppended?: (eventCount: number, tookMs: number) => void;
}

/** Writes a stream's steps to its log, each with the position that it reaches. */
export class SourceAppender {
  cursor = cursorIn(new Map());
  /** As the last write found them. */
  highWater: HighWaterMarks = new Map();

  constructor(
    private readonly plan: PipelinePlan,
    private readonly log: EventLog,
    private readonly lease: Lease,
    private readonly options: AppenderOptions,
  ) {}

  /** Stores the cursor, and with it these positions. */
  async record(positions: PositionUpdates, highWater?: HighWaterMarks): Promise<void> {
    this.highWater = await this.log.record({ metadata: this.withCursor(positions), highWater }, this.lease);
  }

  async raise(highWater: HighWaterMarks): Promise<void> {
    this.highWater = await this.log.record({ highWater }, this.lease);
  }

  /** Returns the positions that it has stored. */
  async append(step: DealtStep, kind: BatchKind = {}): Promise<PositionUpdates> {
    const { input, parts, maxEventMicros, throughLine, finishesInput } = step;
    const { cursor, options } = this;
    const [nowMs, startedMs] = [options.now(), performance.now()];
    const through: SourcePlace = [cursor.input, throughLine];
    const arrivals = parts && (await this.numberArrivals(step, kind));
    const guard = { type: 'place', after: cursor.place, through, isUnrepeatable: kind.isUnrepeatable } as const;
    const appends = (parts ?? []).map(
      (part, partition): Append => ({
        partition,
        entry: part && { ...part, arrivalBase: arrivals?.arrivalBase },
        guard,
      }),
    );
    if (parts) cursor.place = through;
    if (finishesInput) cursor.input++;
    const highWater = new Map([
      // A repeatable batch began with its extent. Any other begins with its input, and again after each pause.
      ...(kind.isUnrepeatable || kind.isEndless ? reportBeginning([input], this.highWater) : []),
      ...splitHighWater(splitOf(input), { maxMicros: maxEventMicros, inputAtMs: nowMs }),
      ...(arrivals?.highWater ?? []),
    ]);
    const positions = step.position();
    this.highWater = await this.log.append(appends, { metadata: this.withCursor(positions), highWater }, this.lease);
    const eventCount = (parts ?? []).reduce((count, part) => count + (part?.events.rowCount ?? 0), 0);
    options.onAppended?.(eventCount, performance.now() - startedMs);
    return positions;
  }

  /** Every line takes a number, so a replay numbers them alike however it cuts them into blocks. */
  private async numberArrivals(
    { input: { linesRead }, throughLine }: DealtStep,
    { isEndless }: BatchKind,
  ): Promise<ReturnType<typeof numberArrivals> | undefined> {
    if (!needsArrivalNumbers(this.plan, this.log.partitionCount)) return undefined;
    const { input, place } = this.cursor;
    // Requests may have come during a pause.
    const highWater = isEndless ? await this.log.record({}, this.lease) : this.highWater;
    return numberArrivals(highWater, place[0] === input ? place[1] : linesRead, throughLine);
  }

  private withCursor(positions: PositionUpdates): PositionUpdates {
    return new Map([...positions, [CURSOR_KEY, JSON.stringify(this.cursor)]]);
  }
}
