import {
  type Column,
  CorruptDataError,
  decodeFrame,
  type Frame,
  LONG,
  packEnvelope,
  TIMESTAMP,
  unpackEnvelope,
} from '@tidemark/formats';
import type { RequestSpan } from './log-entry.ts';

/** The outbox is a set of named, ordered topics of results. */
export const TOPICS = {
  /** Rows that can no longer change: those of sealed windows, and of queries with no state. */
  final: (query: string): string => `final.${query}`,
  /** What each trigger changed, in update mode, or the whole result, in complete mode. */
  changes: (query: string): string => `changes.${query}`,
  /** The sketches of each sealed window, to merge over a range of time. */
  sketches: (query: string): string => `sketches.${query}`,
  archive: 'archive',
  deadLetters: 'dead-letters',
} as const;

export function queryTopics(query: string): string[] {
  return [TOPICS.final(query), TOPICS.changes(query), TOPICS.sketches(query)];
}

/** What the archive adds to each event: its place in the partition's log, and the watermark that it met there. */
export const ARCHIVE_COLUMNS: readonly Column[] = [
  { name: '_position', type: LONG },
  { name: '_watermark', type: TIMESTAMP },
];

/** Archived too where a query breaks ties by it, and the positions of several partitions could not show it. */
export const ARRIVAL_COLUMN: Column = { name: '__arrival', type: LONG };

export interface Result {
  rows: Frame;
  /** For each final row, its window's start, its event's time, or that of its session's last event, in microseconds. */
  times?: Float64Array;
  /** Rows that left the result, in update mode. */
  removed?: Frame;
  /** Given where a topic's columns may change from one result to the next. */
  columns?: Column[];
  /** The end of the last window that this result sealed. */
  sealedThroughMicros?: number;
  /** Where rows that stand for single events came from, if a replay would give them again. */
  provenance?: Provenance;
}

export interface Provenance {
  /** A partition, and a channel of inputs in it. */
  channel: string;
  input: number;
  /** Each row's line in that input, ascending. */
  lines: Float64Array;
  /** The requests among those lines that could be sent again, and would then have another input's number. */
  requests?: RequestSpan[];
}

export interface Output {
  topic: string;
  result: Result;
}

export interface StoredResult extends Result {
  /** Its place in its topic. Sequences ascend, and may have gaps. */
  sequence: number;
  /** The sequence of the result before it, or 0. */
  previous: number;
  createdAtMs: number;
  sizeBytes: number;
}

const NOTHING = new Uint8Array(0);

type StoredHeader = Pick<Result, 'columns' | 'sealedThroughMicros'> & {
  provenance?: Omit<Provenance, 'lines' | 'channel'> & { lane: string };
};

function bytesOf(numbers: Float64Array | undefined): Uint8Array {
  return numbers ? new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength) : NOTHING;
}

function numbersIn(bytes: Uint8Array): Float64Array {
  return new Float64Array(bytes.buffer, bytes.byteOffset, bytes.length / 8);
}

/** An envelope whose parts are the rows, the times, the removed rows and the lines. */
export function encodeResult({ rows, times, removed, provenance, columns, sealedThroughMicros }: Result): Uint8Array {
  const header = {
    columns,
    sealedThroughMicros,
    provenance: provenance && { lane: provenance.channel, input: provenance.input, requests: provenance.requests },
  };
  return packEnvelope<StoredHeader>(header, [rows, bytesOf(times), removed ?? NOTHING, bytesOf(provenance?.lines)]);
}

export function decodeResult(encoded: Uint8Array): Result {
  const { header, parts } = unpackEnvelope<StoredHeader>(encoded);
  const [rows, times, removed, lines] = parts;
  if (!removed || (header.provenance && !lines) || times.length % 8 !== 0 || (lines?.length ?? 0) % 8 !== 0)
    throw new CorruptDataError('a result does not match its header');
  const { provenance: stored } = header;
  return {
    ...header,
    rows: decodeFrame(rows),
    times: times.length > 0 ? numbersIn(times) : undefined,
    removed: removed.length > 0 ? decodeFrame(removed) : undefined,
    provenance: stored && {
      channel: stored.lane,
      input: stored.input,
      requests: stored.requests,
      lines: numbersIn(lines),
    },
  };
}
