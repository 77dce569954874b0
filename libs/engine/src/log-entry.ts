import {
  allRows,
  decodeFrame,
  encodeFrame,
  type Frame,
  packEnvelope,
  takeRows,
  unpackEnvelope,
} from '@tidemark/formats';
import { canonical, hashRows } from './state/hashing.ts';

export interface Rejection {
  /** Its line in the input, from 1. */
  line: number;
  reason: string;
  bytes: Uint8Array;
}

/** Events from one stretch of one input, in their order, with the records there that were not events. */
export interface EventsEntry {
  type: 'events';
  events: Frame;
  /** The input's name, such as a file's path. */
  origin: string;
  /** The input's CSV header, without which a rejected row could not be read again. */
  header?: string;
  /** The lines of the input before this stretch. */
  linesBefore: number;
  /** For each event, the lines of the stretch that precede it. Undefined when every line is an event. */
  lines?: Int32Array;
  rejected: Rejection[];
}

/** Everything after this entry is judged against this watermark. */
export interface MarkerEntry {
  type: 'marker';
  watermarkMicros: number;
}

export type LogEntry = EventsEntry | MarkerEntry;

export function lineOf({ linesBefore, lines }: EventsEntry, row: number): number {
  return linesBefore + (lines ? lines[row] : row) + 1;
}

/** The entry for each partition. Events go by the hash of `keyColumn`, and rejected records to partition 0. */
export function splitEntry(entry: EventsEntry, keyColumn: number, partitionCount: number): EventsEntry[] {
  if (partitionCount === 1) return [entry];
  const all = allRows(entry.events.rowCount);
  const hashes = new Int32Array(all.length);
  hashRows(canonical(entry.events.vectors[keyColumn]), all, hashes);
  return Array.from({ length: partitionCount }, (_, partition) => {
    const rows = all.filter((row) => (hashes[row] >>> 8) % partitionCount === partition);
    const lines = rows.map((row) => entry.lines?.[row] ?? row);
    return { ...entry, events: takeRows(entry.events, rows), lines, rejected: partition === 0 ? entry.rejected : [] };
  });
}

type StoredHeader =
  MarkerEntry | (Omit<EventsEntry, 'events' | 'lines' | 'rejected'> & { rejected: Omit<Rejection, 'bytes'>[] });

/** An envelope whose parts are the frame, the lines, and the bytes of each rejected record. */
export function encodeEntry(entry: LogEntry): Uint8Array {
  if (entry.type === 'marker') return packEnvelope<StoredHeader>(entry);
  const { events, lines = new Int32Array(0), rejected, ...rest } = entry;
  const header = { ...rest, rejected: rejected.map(({ line, reason }) => ({ line, reason })) };
  const lineBytes = new Uint8Array(lines.buffer, lines.byteOffset, lines.byteLength);
  return packEnvelope<StoredHeader>(header, [encodeFrame(events), lineBytes, ...rejected.map(({ bytes }) => bytes)]);
}

export function decodeEntry(encoded: Uint8Array): LogEntry {
  const { header, parts } = unpackEnvelope<StoredHeader>(encoded);
  if (header.type === 'marker') return header;
  const [events, lines, ...records] = parts;
  return {
    ...header,
    events: decodeFrame(events),
    lines: lines.length > 0 ? new Int32Array(lines.buffer, lines.byteOffset, lines.length / 4) : undefined,
    rejected: header.rejected.map((rejection, index) => ({ ...rejection, bytes: records[index] })),
  };
}
