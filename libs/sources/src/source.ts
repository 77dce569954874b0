import type { Chunks } from '@tidemark/formats';
import type { FormatConfig } from '@tidemark/pipeline';

/** Changes to a source's stored position, by key. Null deletes. */
export type PositionUpdates = ReadonlyMap<string, string | null>;

/** A run of bytes that decodes on its own, such as a file. */
export interface Input {
  /** Names it in messages and dead letters. */
  origin: string;
  format: FormatConfig;
  /** Lines that an earlier run has taken. */
  linesRead: number;
  /** A chunk is valid only until the next is asked for. */
  open(): Chunks;
  /** Whether it ended because the run is stopping, and not because it was whole. */
  isInterrupted?(): boolean;
  /** The position to store along with the input's first `linesRead` lines. */
  positionAt(linesRead: number, isFinished: boolean): PositionUpdates;
}

/** Inputs whose events all meet the same watermark. */
export interface Batch {
  /** Stored before any of its events, so that a restart finishes this batch and not a differently cut one. */
  extent: PositionUpdates;
  inputs: readonly Input[];
  /** It is empty because the source looked and found nothing waiting. */
  isCaughtUp?: boolean;
  /** It has no end in sight, so the watermark moves at its pauses. */
  isEndless?: boolean;
  /** It cannot be read again, so a run that is stopping takes all that was already read. */
  isUnrepeatable?: boolean;
}

export interface Source {
  /**
   * The first batch is what an earlier run left unfinished, which may be nothing. The next is asked for only when the
   * last has been taken. Ends with the input, or when `signal` aborts.
   */
  batches(positions: ReadonlyMap<string, string>, signal: AbortSignal): AsyncIterable<Batch>;
}

export interface SourceOptions {
  /** Keep waiting for more input. */
  follow: boolean;
  now: () => number;
  warn: (message: string) => void;
}
