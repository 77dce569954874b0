import {
  asBuffer,
  type Column,
  type Frame,
  FrameBuilder,
  LONG,
  STRING,
  storagesOf,
  TIMESTAMP,
} from '@tidemark/formats';
import { storedLetters } from '@tidemark/inspection';
import type { Store } from '@tidemark/store';

export const LETTER_COLUMNS: readonly Column[] = [
  { name: 'time', type: TIMESTAMP },
  ...['kind', 'queries', 'reason', 'origin'].map((name) => ({ name, type: STRING })),
  { name: 'line', type: LONG },
  { name: 'event', type: STRING },
];
const LETTERS_PER_FRAME = 8192;

/** The dead letters as rows, oldest first. It reads no further than it must. */
export async function* letterFrames(
  store: Store | undefined,
  wanted: { kind?: string; limit?: number } = {},
): AsyncGenerator<Frame> {
  let left = wanted.limit ?? Number.POSITIVE_INFINITY;
  let frame = new FrameBuilder(storagesOf(LETTER_COLUMNS));
  for await (const { createdAtMs, kind, queries, reason, origin, line, event } of store ? storedLetters(store) : []) {
    if (wanted.kind !== undefined && kind !== wanted.kind) continue;
    if (left-- === 0) break;
    frame.appendValues([
      Math.floor(createdAtMs) * 1000,
      kind,
      queries.join() || null,
      reason,
      origin,
      line,
      asBuffer(event).toString(),
    ]);
    if (frame.rowCount < LETTERS_PER_FRAME) continue;
    yield frame;
    frame = new FrameBuilder(storagesOf(LETTER_COLUMNS));
  }
  if (frame.rowCount > 0) yield frame;
}
