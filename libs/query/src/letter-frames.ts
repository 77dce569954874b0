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
import { type StoredLetter, storedLetters } from '@tidemark/inspection';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Store } from '@tidemark/store';

export const LETTER_COLUMNS: readonly Column[] = [
  { name: 'time', type: TIMESTAMP },
  ...['kind', 'queries', 'reason', 'origin'].map((name) => ({ name, type: STRING })),
  { name: 'line', type: LONG },
  { name: 'event', type: STRING },
  { name: 'stream', type: STRING },
];
const LETTERS_PER_FRAME = 8192;

/** Null for a row that a query made, which is of no one stream. */
function findStream({ stream, kind, position }: StoredLetter): string | null {
  const isMade = kind === 'undeliverable' || (kind === 'failed' && position === undefined);
  return isMade ? null : (stream ?? DEFAULT_STREAM);
}

/** The dead letters as rows, oldest first. It reads no further than it must. */
export async function* letterFrames(
  store: Store | undefined,
  wanted: { kind?: string; stream?: string; limit?: number } = {},
): AsyncGenerator<Frame> {
  let left = wanted.limit ?? Number.POSITIVE_INFINITY;
  let frame = new FrameBuilder(storagesOf(LETTER_COLUMNS));
  for await (const letter of store ? storedLetters(store) : []) {
    const { createdAtMs, kind, queries, reason, origin, line, event } = letter;
    const stream = findStream(letter);
    if (wanted.stream !== undefined && stream !== wanted.stream) continue;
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
      stream,
    ]);
    if (frame.rowCount < LETTERS_PER_FRAME) continue;
    yield frame;
    frame = new FrameBuilder(storagesOf(LETTER_COLUMNS));
  }
  if (frame.rowCount > 0) yield frame;
}
