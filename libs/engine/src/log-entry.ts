import {
  allRows,
  type Column,
  CorruptDataError,
  decodeFrame,
  type Frame,
  packEnvelope,
  takeRuns,
  unpackEnvelope,
  vectorOf,
} from '@tidemark/formats';
import type { LineRange, RequestSpan } from './provenance.ts';
import { requestAt } from './provenance.ts';
import type { Result } from './results.ts';
import { decodeResult, encodeResult } from './results.ts';

export interface Rejection {
  /** Its line in the input, from 1. */
  line: number;
  reason: string;
  bytes: Uint8Array;
}

interface OfStream {
  /** Undefined for the default stream. */
  stream?: string;
}

/** Events from one stretch of one input, in their order, with the records there that were not events. */
export interface EventsEntry extends OfStream {
  type: 'events';
  events: Frame;
  /** The name and type of each of the frame's columns, since the schema may change while entries wait. */
  columns: [name: string, type: string][];
  /** Numbers rise within a channel, and the same lines have the same number if they are applied again after a restore. */
  input?: { channel: string; number: number };
  /** The input's name, such as a file's path. */
  origin: string;
  /** The input's CSV header, without which a rejected row could not be read again. */
  header?: string;
  /** The lines of the input before this stretch. */
  linesBefore: number;
  /** For each event, the lines of the stretch that precede it. Undefined when every line is an event. */
  lines?: Int32Array;
  rejected: Rejection[];
  /** In order of their lines. */
  requests?: RequestSpan[];
  /** Added to an event's line, this gives its order of arrival among the events of all partitions. */
  arrivalBase?: number;
}

/** Everything after this entry is judged against this watermark. */
export interface MarkerEntry extends OfStream {
  type: 'marker';
  watermarkMicros: number;
}

/** An operator's change to the blocklist. It is in the log so that it falls between the same events in every replay. */
export interface BlocklistEntry extends OfStream {
  type: 'blocklist';
  action: 'add' | 'remove' | 'clear';
  keys: Frame;
  /** The name and type of each of the keys' columns. */
  columns: [name: string, type: string][];
  atMicros: number;
}

/** A partition's share of some results of the topic `relay`. */
export interface RelayEntry {
  type: 'relay';
  results: Result[];
}

export type LogEntry = EventsEntry | MarkerEntry | BlocklistEntry | RelayEntry;

export function lineOf({ linesBefore, lines }: EventsEntry, row: number): number {
  return linesBefore + (lines ? lines[row] : row) + 1;
}

/** Where an event first came from, as its dead letter tells. */
export function originOf(entry: EventsEntry, row: number): { origin: string; line: number } {
  const line = lineOf(entry, row);
  const request = requestAt(entry.requests, line);
  if (!request) return { origin: entry.origin, line };
  const first = request.replayOf ?? { origin: entry.origin, line: 1 };
  return { origin: first.origin, line: first.line + line - request.lines[0] };
}

export function withRows(entry: EventsEntry, rows: Int32Array): EventsEntry {
  const { lines } = entry;
  return { ...entry, events: takeRuns(entry.events, rows), lines: lines ? rows.map((row) => lines[row]) : rows };
}

/** The entry without the lines that its partition already has. */
export function withoutLines(entry: EventsEntry, repeated: readonly LineRange[]): EventsEntry {
  if (repeated.length === 0) return entry;
  const isNew = (line: number): boolean => !repeated.some(([from, to]) => line >= from && line < to);
  const rows = allRows(entry.events.rowCount).filter((row) => isNew(lineOf(entry, row)));
  return { ...withRows(entry, rows), rejected: entry.rejected.filter(({ line }) => isNew(line)) };
}

/** The entry's events under another schema. A column that it lacks is NULL. */
export function eventsAs({ events, columns: written }: EventsEntry, columns: readonly Column[]): Frame {
  const vectors = columns.map(({ name, type }) => {
    const index = written.findIndex(([other, sql]) => other === name && sql === type.sql);
    return events.vectors[index] ?? vectorOf(type.storage, Array(events.rowCount).fill(null));
  });
  return { rowCount: events.rowCount, vectors };
}

export function signatureOf(columns: readonly Column[]): EventsEntry['columns'] {
  return columns.map(({ name, type }) => [name, type.sql]);
}

type StoredHeader =
  | Omit<BlocklistEntry, 'keys'>
  | MarkerEntry
  | Omit<RelayEntry, 'results'>
  | (Omit<EventsEntry, 'events' | 'lines' | 'rejected' | 'input'> & {
      input?: { lane: string; number: number };
      rejected: Omit<Rejection, 'bytes'>[];
    });

/** An envelope whose parts are the frame, the lines, and the bytes of each rejected record. */
export function encodeEntry(entry: LogEntry): Uint8Array {
  if (entry.type === 'marker') return packEnvelope<StoredHeader>(entry);
  if (entry.type === 'relay') return packEnvelope<StoredHeader>({ type: 'relay' }, entry.results.map(encodeResult));
  if (entry.type === 'blocklist') {
    const { keys, ...header } = entry;
    return packEnvelope<StoredHeader>(header, [keys]);
  }
  const { events, lines = new Int32Array(0), rejected, input, ...rest } = entry;
  const header = {
    ...rest,
    input: input && { lane: input.channel, number: input.number },
    rejected: rejected.map(({ line, reason }) => ({ line, reason })),
  };
  const lineBytes = new Uint8Array(lines.buffer, lines.byteOffset, lines.byteLength);
  return packEnvelope<StoredHeader>(header, [events, lineBytes, ...rejected.map(({ bytes }) => bytes)]);
}

function checkEntry(isWhole: boolean): void {
  if (!isWhole) throw new CorruptDataError('a log entry does not match its header');
}

function isListOf<Item>(list: readonly Item[], isValid: (item: Item) => boolean): boolean {
  return Array.isArray(list) && list.every(isValid);
}

function frameOf(part: Uint8Array | undefined, columns: EventsEntry['columns']): Frame {
  const frame = decodeFrame(part ?? new Uint8Array(0));
  checkEntry(isListOf(columns, (column) => isListOf(column, (text) => typeof text === 'string')));
  checkEntry(columns.length <= frame.vectors.length && (frame.vectors.length > 0 || frame.rowCount === 0));
  return frame;
}

export function decodeEntry(encoded: Uint8Array): LogEntry {
  const { header, parts } = unpackEnvelope<StoredHeader>(encoded);
  if (header.type === 'marker') {
    checkEntry(Number.isFinite(header.watermarkMicros));
    return header;
  }
  if (header.type === 'relay') return { type: 'relay', results: parts.map(decodeResult) };
  if (header.type === 'blocklist') {
    checkEntry(['add', 'remove', 'clear'].includes(header.action) && Number.isFinite(header.atMicros));
    return { ...header, keys: frameOf(parts[0], header.columns) };
  }
  const [frame, lines, ...records] = parts;
  const events = frameOf(frame, header.columns);
  checkEntry(
    header.type === 'events' &&
      typeof header.origin === 'string' &&
      Number.isFinite(header.linesBefore) &&
      [0, events.rowCount * 4].includes(lines?.length) &&
      isListOf(header.rejected, (one) => Number.isFinite(one?.line) && typeof one.reason === 'string') &&
      header.rejected.length === records.length,
  );
  const { input, ...rest } = header;
  return {
    ...rest,
    ...(input && { input: { channel: input.lane, number: input.number } }),
    events,
    lines: lines.length > 0 ? new Int32Array(lines.buffer, lines.byteOffset, lines.length / 4) : undefined,
    rejected: header.rejected.map((rejection, index) => ({ ...rejection, bytes: records[index] })),
  };
}
