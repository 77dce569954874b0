import type { StoredResult } from '@tidemark/engine';

/**
 * What a sink is given. `final`: rows that can no longer change. `changes`: what each trigger changed, or in complete
 * mode the whole result. `table`: the whole current result, in place of the last.
 */
export type Feed = 'final' | 'changes' | 'table';

export interface Sink {
  /** Names it in messages. Holds no secret. */
  readonly label: string;
  readonly feed: Feed;
  /** Results wait in the outbox until this much has gathered, or the oldest is this old. */
  readonly roll: { sizeBytes: number; ageMs: number };
  /** Finishes or undoes an interrupted write, and returns the mark: the last result that the sink holds. */
  open(): Promise<number>;
  /** Writes the results, or the first few, together with the new mark, which it returns. */
  write(results: AsyncIterable<StoredResult>): Promise<number>;
}

/** Where results are printed. */
export interface Screen {
  isTerminal: boolean;
  /** Resolves once the text is handed to the system. */
  write(text: string): Promise<void>;
}

export interface MarkKeeper {
  load(): Promise<number>;
  save(sequence: number): Promise<void>;
}
