import type { Block, Chunks, CompleteBlock, EventSchema } from '@tidemark/formats';
import type { FormatConfig } from '@tidemark/pipeline';
import type { FolderField } from './folder-fields.ts';

/** Changes to a source's stored position, by key. Null deletes. */
export type PositionUpdates = ReadonlyMap<string, string | null>;

/** What it takes to have another process read an input. */
export interface InputHandle {
  /** About how much there is to read. */
  sizeBytes: number;
  /** The text from which an `InputOpener` makes the same input. */
  describe(): string;
}

/** Reads inputs of a batch that another process has planned. It leaves every loss to that process, and fails instead. */
export interface InputOpener {
  open(description: string): Input;
  close(): void;
}

interface InputBase {
  /** Names it in messages and dead letters. */
  origin: string;
  /** The split whose watermark its events move. Default: `source`. `http` and `replay` are taken. */
  split?: string;
  format: FormatConfig;
  /** Lines that an earlier run has taken. */
  linesRead: number;
  handle?: InputHandle;
  /** Whether it ended because the run is stopping, and not because it was whole. */
  isInterrupted?(): boolean;
  /** The position to store along with the input's first `linesRead` lines. */
  positionAt(linesRead: number, isFinished: boolean): PositionUpdates;
}

/** A run of bytes that decodes on its own, such as a file. */
export interface ByteInput extends InputBase {
  /** From the first byte, whatever `linesRead` is. A chunk is valid only until the next is asked for. */
  open(): Chunks;
  /** Fields for the records that lack them. */
  folderFields?: readonly FolderField[];
}

/** Input that the source has cut into blocks by itself. */
export interface BlockInput extends InputBase {
  /**
   * What follows `linesRead`. Lines are counted from 0, so the first block's `skippedLines` includes those. A source
   * that does its own decoding passes each block through `complete`.
   */
  blocks(schema: EventSchema, complete?: CompleteBlock): AsyncIterable<Block>;
}

/** One event, which may hold newlines. */
export interface Message {
  /** Stands for its line in positions and dead letters. Numbers rise, may have gaps, and are the same when read again. */
  number: number;
  /** Null or blank where it holds no event. */
  value: Buffer | null;
  /** Added to the reason if it is rejected, where the number alone would not find it. */
  name?: string;
}

/** Messages with no object for each, which is several times faster. */
export interface PackedMessages {
  /** Each value, then one spare byte that is not a newline. */
  bytes: Buffer;
  /** Where each value ends. */
  ends: readonly number[];
  numbers: readonly number[];
}

export interface MessageInput extends InputBase {
  /** The messages numbered above `linesRead`, in groups of any size. Their values must not be overwritten. */
  messages(): AsyncIterable<readonly Message[] | PackedMessages>;
}

/** Each must give the same lines when it is read again, unless its batch is unrepeatable. */
export type Input = ByteInput | BlockInput | MessageInput;

/**
 * - `waiting`: it has input beyond this batch, so it holds the watermark, even before its first event.
 * - `caught-up`: the source has just found nothing in it, which counts towards `idle_timeout`.
 * - `open`: neither is known. It holds the watermark once it has had an event.
 */
export type SplitState = 'waiting' | 'caught-up' | 'open';

/** Inputs whose events all meet the same watermark. */
export interface Batch {
  /** Stored before any of its events, so that a restart finishes this batch and not a differently cut one. */
  extent: PositionUpdates;
  inputs: readonly Input[];
  /**
   * For a source with many splits, all that it has now. One that is neither here nor among the inputs is gone, and
   * holds the watermark no more unless it comes back. A few numbers are stored for good for each name, so use names
   * again. To be replayed alike after a restore, a batch with inputs must take this from its extent.
   */
  splits?: ReadonlyMap<string, SplitState>;
  /** For a source with one split: it is empty because the source looked and found nothing waiting. */
  isCaughtUp?: boolean;
  /** It has no end in sight, so the watermark moves at its pauses. */
  isEndless?: boolean;
  /** It cannot be read again, so a run that is stopping takes all that was already read. */
  isUnrepeatable?: boolean;
  /** Where inputs have handles: takes in the positions that another process has stored for some of them. */
  adopt?(positions: PositionUpdates): void;
}

export interface Source {
  /** Its server cannot be reached just now. Undefined for a source that has none. */
  readonly isDown?: boolean;
  /**
   * The first batch is what an earlier run left unfinished, which may be nothing. The next is asked for only when the
   * last has been taken. Ends with the input, or when `signal` aborts. `isReplay` says that the first batch may
   * have been read before the state went back, so that what cannot be read again is lost, and not merely unread.
   */
  batches(positions: ReadonlyMap<string, string>, signal: AbortSignal, isReplay?: boolean): AsyncIterable<Batch>;
  /** For a source whose inputs have handles. */
  createOpener?(): InputOpener;
}

export interface SourceOptions {
  /** Keep waiting for more input. */
  follow: boolean;
  now: () => number;
  warn: (message: string) => void;
}
