import type { Metadata, SourcePlace } from '@tidemark/store';

export const CURSOR_KEY = 'cursor';

/** How far the source has come, in terms that every kind of source shares. */
export interface Cursor {
  batch: number;
  /** The number of the input being read, or of the next. */
  input: number;
  /** What every partition has. */
  place: SourcePlace;
  /** The batch came from the offset log. This is stored, so that a second try at it is a replay too. */
  isReplay?: true;
}

export function cursorIn(metadata: Metadata): Cursor {
  return JSON.parse(metadata.get(CURSOR_KEY) ?? '{"batch":0,"input":1,"place":[0,0]}');
}
