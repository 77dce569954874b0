import {
  type Column,
  decodeFrame,
  encodeFrame,
  type Frame,
  LONG,
  packEnvelope,
  TIMESTAMP,
  unpackEnvelope,
} from '@tidemark/formats';

/** The outbox is a set of named, ordered streams of results. */
export const STREAMS = {
  /** Rows that can no longer change: those of sealed windows, and of queries with no state. */
  final: (query: string): string => `final.${query}`,
  /** What each trigger changed, in update mode, or the whole result, in complete mode. */
  changes: (query: string): string => `changes.${query}`,
  archive: 'archive',
  deadLetters: 'dead-letters',
} as const;

/** What the archive adds to each event: its place in the partition's log, and the watermark that it met there. */
export const ARCHIVE_COLUMNS: readonly Column[] = [
  { name: '_position', type: LONG },
  { name: '_watermark', type: TIMESTAMP },
];

export interface Result {
  rows: Frame;
  /** For each final row, its window's start or its event's time, in microseconds. */
  times?: Float64Array;
  /** Rows that left the result, in update mode. */
  removed?: Frame;
  /** Given where a stream's columns may change from one result to the next. */
  columns?: Column[];
}

export interface Output {
  stream: string;
  result: Result;
}

export interface StoredResult extends Result {
  /** Its place in its stream, from 1. */
  sequence: number;
  createdAtMs: number;
  sizeBytes: number;
}

const NOTHING = new Uint8Array(0);

/** An envelope whose parts are the rows, the times and the removed rows. */
export function encodeResult({ rows, times, removed, columns }: Result): Uint8Array {
  const timeBytes = times ? new Uint8Array(times.buffer, times.byteOffset, times.byteLength) : NOTHING;
  return packEnvelope({ columns }, [encodeFrame(rows), timeBytes, removed ? encodeFrame(removed) : NOTHING]);
}

export function decodeResult(encoded: Uint8Array): Result {
  const { header, parts } = unpackEnvelope<Pick<Result, 'columns'>>(encoded);
  const [rows, times, removed] = parts;
  return {
    rows: decodeFrame(rows),
    times: times.length > 0 ? new Float64Array(times.buffer, times.byteOffset, times.length / 8) : undefined,
    removed: removed.length > 0 ? decodeFrame(removed) : undefined,
    columns: header.columns,
  };
}
