// What the coordinator is told about a source's splits as its batches begin and end.

import {
  everySplitIn,
  type HighWaterMarks,
  isInBatch,
  presenceOf,
  reportPresence,
  type Split,
  splitHighWater,
} from '@tidemark/engine';
import type { SourceConfig, StreamConfig } from '@tidemark/pipeline';
import type { Batch, Input, SplitState } from '@tidemark/sources';
import { SPLITS } from './watermarks.ts';

export function splitOf(input: Input): string {
  return input.split ?? SPLITS.source;
}

function sourceSplitsIn(highWater: HighWaterMarks): Map<string, Split> {
  const own = everySplitIn(highWater).filter(({ id }) => id !== SPLITS.http && id !== SPLITS.replay);
  return new Map(own.map((split) => [split.id, split]));
}

/** Every split that the source has, or undefined if the batch does not say. */
function statesOf({ inputs, splits, isCaughtUp }: Batch): Map<string, SplitState> | undefined {
  if (!splits && inputs.length === 0) return isCaughtUp ? new Map([[SPLITS.source, 'caught-up']]) : undefined;
  return new Map([...inputs.map((input) => [splitOf(input), 'open'] as const), ...(splits ?? [])]);
}

/** Which splits now wait, have stopped waiting, are gone or are back. Empty when nothing has changed. */
export function reportPresences(batch: Batch, highWater: HighWaterMarks): HighWaterMarks {
  const states = statesOf(batch);
  if (!states) return new Map();
  const known = sourceSplitsIn(highWater);
  return new Map(
    [...new Set([...known.keys(), ...states.keys()])].flatMap((id) => {
      const split = known.get(id) ?? { id };
      const state = states.get(id);
      const presence = state === undefined ? 'gone' : state === 'waiting' ? 'waiting' : 'present';
      return presence === presenceOf(split) ? [] : [...splitHighWater(id, reportPresence(split, presence))];
    }),
  );
}

export function reportBeginning(inputs: readonly Input[], highWater: HighWaterMarks): HighWaterMarks {
  const known = sourceSplitsIn(highWater);
  return new Map(
    inputs
      .map(splitOf)
      .flatMap((id) => [...splitHighWater(id, { batchesBegun: (known.get(id)?.batchesEnded ?? 0) + 1 })]),
  );
}

export function reportEnding(highWater: HighWaterMarks): HighWaterMarks {
  return new Map(
    [...sourceSplitsIn(highWater).values()]
      .filter(isInBatch)
      .flatMap(({ id, maxMicros, batchesBegun }) => [
        ...splitHighWater(id, { settledMicros: maxMicros, batchesEnded: batchesBegun }),
      ]),
  );
}

export function caughtUpSplitsOf({ splits, isCaughtUp }: Batch): string[] {
  if (!splits) return isCaughtUp ? [SPLITS.source] : [];
  return [...splits].flatMap(([id, state]) => (state === 'caught-up' ? [id] : []));
}

export function reportCaughtUp(ids: readonly string[], caughtUpAtMs: number): HighWaterMarks {
  return new Map(ids.flatMap((id) => [...splitHighWater(id, { caughtUpAtMs })]));
}

/** Whether it keeps its events, so that they can be read later, and read again. */
export function isReplayable({ type }: SourceConfig): boolean {
  return type !== 'http' && type !== 'stdin' && type !== 'socket';
}

/** Until its first look, a source may have a backlog, which one event over HTTP would otherwise make late. */
export function reportUnreadSource({ source }: StreamConfig): HighWaterMarks {
  return isReplayable(source) ? splitHighWater(SPLITS.source, reportPresence({}, 'waiting')) : new Map();
}
