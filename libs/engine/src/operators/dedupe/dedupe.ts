import { MICROS_PER_MS } from '@tidemark/common';
import type { DedupeConfig } from '@tidemark/pipeline';
import { dedupeName } from '@tidemark/pipeline';
import type { StreamPlan } from '@tidemark/sql';
import { findEarliestOpenTime } from '../../markers.ts';
import { COUNTERS } from '../../state-change.ts';
import type { Batch, Operator, OperatorChanges, OperatorContext } from '../operator.ts';
import { pickNamed } from '../stream.ts';
import { BloomDedupe } from './bloom-dedupe.ts';
import { ExactDedupe } from './exact-dedupe.ts';
import type { SeenKeys } from './seen-keys.ts';

function createSeenKeys(stream: StreamPlan, config: DedupeConfig, context: OperatorContext): SeenKeys {
  const name = dedupeName(stream.name);
  const withinMicros = (config.withinMs ?? Number.POSITIVE_INFINITY) * MICROS_PER_MS;
  if (config.method === 'bloom') {
    const spanMicros = withinMicros + (stream.config.time?.delayMs ?? 0) * MICROS_PER_MS;
    return new BloomDedupe(name, withinMicros, spanMicros, config.falsePositiveRate, context.changelogs);
  }
  const { clock = 'watermark' } = config;
  const findHorizon = (watermarkMicros: number): number =>
    clock === 'event' ? findEarliestOpenTime(context.plan, stream, watermarkMicros) : watermarkMicros;
  return new ExactDedupe(name, { keyColumnCount: config.key.length, withinMicros, clock, findHorizon }, context);
}

/** Passes on the first event of each key. */
export class Dedupe implements Operator {
  private readonly seen: SeenKeys;

  constructor(
    private readonly stream: StreamPlan,
    private readonly config: DedupeConfig,
    private readonly context: OperatorContext,
  ) {
    this.seen = createSeenKeys(stream, config, context);
  }

  get stateBytes(): number {
    return this.seen.sizeBytes;
  }

  push(batch: Batch): Promise<void> {
    const { frame, rows, times, arrival } = batch;
    const keys = pickNamed(this.stream, frame.vectors, this.config.key);
    const firsts = this.seen.firsts(keys, rows, times?.micros, arrival?.watermarkMicros ?? Number.NEGATIVE_INFINITY);
    this.context.count(COUNTERS.duplicates(this.stream.name), rows.length - firsts.length);
    return this.context.emit({ ...batch, rows: firsts });
  }

  takeChanges(): OperatorChanges {
    return { changelogs: this.seen.takeWrites(this.context.watermarkMicros) };
  }
}
