import { allRows, canonical, type Frame, groupRows, hashRows } from '@tidemark/formats';
import { type EventsEntry, lineOf, withRows } from './log-entry.ts';

/** Without a key, an input is dealt out in runs of this many lines, whatever blocks it was read in. */
const LINES_PER_RUN = 8192;

/** Each event's partition, by the hash of a column. */
export function partitionsByKey(events: Frame, keyColumn: number, partitionCount: number): Int32Array {
  const partitions = new Int32Array(events.rowCount);
  hashRows(canonical(events.vectors[keyColumn]), allRows(events.rowCount), partitions);
  for (let row = 0; row < partitions.length; row++) partitions[row] = (partitions[row] >>> 8) % partitionCount;
  return partitions;
}

export function partitionsByLine(entry: EventsEntry, input: number, partitionCount: number): Int32Array {
  const partitions = new Int32Array(entry.events.rowCount);
  for (let row = 0; row < partitions.length; ) {
    const line = lineOf(entry, row);
    // Where every line is an event, the rest of the run is in the next rows.
    const endRow = row + (entry.lines ? 1 : LINES_PER_RUN - (line % LINES_PER_RUN));
    const partition = (input + Math.floor(line / LINES_PER_RUN)) % partitionCount;
    for (const end = Math.min(endRow, partitions.length); row < end; row++) partitions[row] = partition;
  }
  return partitions;
}

/** The entry for each partition, given each event's. Rejected records go to partition 0. */
export function splitEntry(entry: EventsEntry, partitions: Int32Array, partitionCount: number): EventsEntry[] {
  return groupRows(allRows(partitions.length), partitions, partitionCount).map((rows, partition) => ({
    ...(rows.length === partitions.length ? entry : withRows(entry, rows)),
    rejected: partition === 0 ? entry.rejected : [],
  }));
}
