import { isAbsolute, relative, resolve, sep } from 'node:path';
import { isWithin } from '@tidemark/pipeline';
import type { PositionUpdates, SplitState } from '../source.ts';
import { parsePosition, positionText } from '../stored-position.ts';
import type { History } from './history.ts';
import type { LogPosition } from './log-file.ts';

const VERSION = 1;
const FILE_PREFIX = 'tail:file:';
const BATCH_KEY = 'tail:batch';

/** What is stored of each file that is followed. Its position is at the end of what batches have been given. */
export interface TailRecord extends LogPosition, History {
  /** The path at which its writer makes it. A log's files, one after another, are one split. */
  log: string;
  /** Where it was last seen. */
  path: string;
  inode: string;
  /** Lines taken, counted from `skippedBytes`. */
  lines: number;
  /** Whether more than a header lies before the sealing progress. Until then, it would fit other files as well. */
  isDistinct?: boolean;
  /** What `start: latest` passed over. */
  skippedBytes?: number;
  /** Where the stretch that a batch has yet to finish begins. */
  unfinished?: { offset: number; lines: number };
  missingSinceMs?: number;
}

/** The last batch, so that a restart can give it again. Its presence also shows that a first run has been. */
export interface BatchRecord {
  ids: string[];
  splits: [string, SplitState][];
}

/** The followed files, by ids that outlast their names. */
export class TailLedger {
  readonly records = new Map<string, TailRecord>();
  batch?: BatchRecord;

  /** Paths within `base` are stored from there, so that a project can be moved with its state. */
  constructor(
    private readonly base: string,
    positions: ReadonlyMap<string, string>,
  ) {
    for (const [key, text] of positions) {
      if (key === BATCH_KEY) this.batch = parsePosition(text, VERSION);
      if (!key.startsWith(FILE_PREFIX)) continue;
      const record = parsePosition<TailRecord>(text, VERSION);
      const paths = { log: resolve(base, record.log), path: resolve(base, record.path) };
      this.records.set(key.slice(FILE_PREFIX.length), { ...record, ...paths });
    }
  }

  nameOf(path: string): string {
    return isAbsolute(path) && isWithin(path, this.base) ? relative(this.base, path).replaceAll(sep, '/') : path;
  }

  /** Changes the ledger, and returns the same change for the store. */
  set(changes: Iterable<readonly [id: string, record: TailRecord | null]>, batch?: BatchRecord): PositionUpdates {
    const updates = new Map<string, string | null>();
    for (const [id, record] of changes) {
      if (record) this.records.set(id, record);
      else this.records.delete(id);
      const stored = record && { ...record, log: this.nameOf(record.log), path: this.nameOf(record.path) };
      updates.set(FILE_PREFIX + id, stored && positionText(stored, VERSION));
    }
    if (batch) updates.set(BATCH_KEY, positionText(batch, VERSION));
    this.batch = batch ?? this.batch;
    return updates;
  }
}
