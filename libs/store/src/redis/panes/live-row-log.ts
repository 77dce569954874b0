// A pane's live rows are a list of records, each an envelope of the rows that one trigger set and those that it removed.
// The sealer keeps the table that they add up to, and replaces the list once half of it is outdated. So a trigger costs
// what changed, and Redis does nothing for each row.
//
// Earlier releases kept a hash under the same key. It is read as it is, and replaced at the first change. Their services
// get an error for the list, where under another key they would find no rows.

import { checkVersion } from '@tidemark/common';
import { LIVE_STORAGES, NO_LIVE_ROWS, type RowChanges } from '@tidemark/engine';
import { asBuffer, decodeFrame, FrameBuilder, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import { LiveRowTable } from '../../embedded/live-row-table.ts';
import { pairsOf, type Slot } from '../slots.ts';

const VERSION = 1;
const NO_CHANGES: RowChanges = { upserts: NO_LIVE_ROWS, removals: NO_LIVE_ROWS };

export interface LiveWrite {
  key: string;
  /** The records replace what the key holds. */
  isWhole: boolean;
  records: Buffer[];
}

/** A query that is finished in its partitions has a list for each. The first has the key of an undivided one. */
export function liveKeyOf(all: Slot, query: string, startMicros: number, part = 0): string {
  return part === 0 ? all.key('live', query, startMicros) : all.key('live', query, startMicros, part);
}

function encodeRecord({ upserts, removals }: RowChanges): Buffer {
  return asBuffer(packEnvelope({ version: VERSION }, [upserts, removals]));
}

function decodeRecord(record: Buffer): RowChanges {
  const { header, parts } = unpackEnvelope<{ version: number }>(record);
  checkVersion('a record of live rows', header.version, VERSION);
  return { upserts: decodeFrame(parts[0]), removals: decodeFrame(parts[1]) };
}

/** Redis deletes an empty list, so there is always a record. */
export function planWholeWrite(key: string, batches: readonly RowChanges[]): LiveWrite {
  return { key, isWhole: true, records: (batches.length > 0 ? batches : [NO_CHANGES]).map(encodeRecord) };
}

export class LiveRowLog {
  readonly table = new LiveRowTable();
  /** The table's batches, for as long as the list holds just those. */
  private stored?: RowChanges[];

  private constructor(private readonly key: string) {}

  static async read(all: Slot, key: string): Promise<LiveRowLog> {
    const log = new LiveRowLog(key);
    const type = String(await all.call('TYPE', key));
    if (type === 'list') {
      log.stored = log.table.batches;
      for (const record of (await all.read('lrange', key, 0, -1)) as Buffer[]) log.table.apply(decodeRecord(record));
    } else if (type === 'hash') {
      const upserts = new FrameBuilder(LIVE_STORAGES);
      for (const pair of pairsOf(await all.call('HGETALL', key))) upserts.appendValues(pair);
      log.table.apply({ ...NO_CHANGES, upserts });
    }
    return log;
  }

  /** Applies the changes, and returns the write that brings the list up to date. If that fails, read the log again. */
  change(changes: RowChanges): LiveWrite {
    const { key, table } = this;
    table.apply(changes);
    const isEmpty = changes.upserts.rowCount + changes.removals.rowCount === 0;
    if (table.batches === this.stored) return { key, isWhole: false, records: isEmpty ? [] : [encodeRecord(changes)] };
    this.stored = table.batches;
    return planWholeWrite(key, table.batches);
  }
}
