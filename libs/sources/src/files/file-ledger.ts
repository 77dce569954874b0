// The stored position of a files source:
//
//   file:ID          a FileRecord as JSON, with its `version`
//   files:holding    present while the watermark is held for a file that is still being written
//
// A file keeps its ID for life, so that a batch's extent means the same files whenever it is replayed. Version 1 has
// no `version` and no `name`: its ID is the name.

import { checkVersion, printable } from '@tidemark/common';
import type { PositionUpdates } from '../source.ts';
import type { FileExtent } from './file-extent.ts';
import type { FileIdentity } from './listed-file.ts';

const VERSION = 2;
const KEY_PREFIX = 'file:';
const HOLDING_KEY = 'files:holding';
/** Stands for the head in records of version 1. */
const UNKNOWN_HEAD = '?';

/** What is stored of each file that the source has met. */
export interface FileRecord extends FileExtent, FileIdentity {
  id: string;
  /** Its path from the pipeline file, when it was last seen. */
  name: string;
  linesRead: number;
  /** False from when its batch is recorded until all of its extent is taken. */
  isFinished: boolean;
  /** It was gone before all of its extent was taken, so the rest is read if it comes back. */
  isCutShort?: boolean;
  /** How many different files have had this name. */
  generation: number;
  /** For a copy, which is not read: the ID of the file in which its lines count. */
  copyOf?: string;
  missingSinceMs?: number;
}

class RecordIndex<Key> {
  private readonly groups = new Map<Key, Set<FileRecord>>();

  constructor(private readonly keyOf: (record: FileRecord) => Key) {}

  get(key: Key): FileRecord[] {
    return [...(this.groups.get(key) ?? [])];
  }

  add(record: FileRecord): void {
    const key = this.keyOf(record);
    this.groups.set(key, (this.groups.get(key) ?? new Set<FileRecord>()).add(record));
  }

  delete(record: FileRecord): void {
    const key = this.keyOf(record);
    const group = this.groups.get(key);
    if (group?.delete(record) && group.size === 0) this.groups.delete(key);
  }
}

/** The files that have been read. */
export class FileLedger {
  readonly records = new Map<string, FileRecord>();
  readonly byName = new RecordIndex(({ name }) => name);
  readonly byInode = new RecordIndex(({ inode }) => inode);
  private readonly byHead = new RecordIndex(({ head }) => head ?? UNKNOWN_HEAD);
  isHolding: boolean;

  constructor(positions: ReadonlyMap<string, string>) {
    this.isHolding = positions.has(HOLDING_KEY);
    for (const [key, text] of positions) {
      if (!key.startsWith(KEY_PREFIX)) continue;
      const id = key.slice(KEY_PREFIX.length);
      const { version = 1, ...record } = JSON.parse(text);
      checkVersion(`the stored position in ${printable(id)}`, version, VERSION);
      this.remember(id, { name: id, ...record, id });
    }
  }

  /** The records whose text a file with these head keys may begin with. */
  beginningAs(headKeys: readonly string[]): FileRecord[] {
    return [...headKeys, UNKNOWN_HEAD].flatMap((key) => this.byHead.get(key));
  }

  /** The last file to have had the name. */
  lastAt(name: string): FileRecord | undefined {
    const isPresent = ({ missingSinceMs }: FileRecord): number => Number(missingSinceMs === undefined);
    return this.byName.get(name).sort((a, b) => b.generation - a.generation || isPresent(b) - isPresent(a))[0];
  }

  /** No path has two slashes in a row, so an ID with a number is never another file's name. */
  newId(name: string): string {
    let id = name;
    for (let number = (this.lastAt(name)?.generation ?? 1) + 1; this.records.has(id); number++)
      id = `${name}//${number}`;
    return id;
  }

  /** Changes the ledger, and returns the same change for the store. */
  set(records: Iterable<FileRecord>, forgotten: Iterable<FileRecord> = []): PositionUpdates {
    const updates = new Map<string, string | null>();
    for (const { id } of forgotten) {
      this.remember(id, undefined);
      updates.set(KEY_PREFIX + id, null);
    }
    for (const record of records) {
      const { id, name, ...rest } = record;
      this.remember(id, record);
      updates.set(KEY_PREFIX + id, JSON.stringify({ version: VERSION, name: name === id ? undefined : name, ...rest }));
    }
    return updates;
  }

  setHolding(isHolding: boolean): PositionUpdates {
    this.isHolding = isHolding;
    return new Map([[HOLDING_KEY, isHolding ? JSON.stringify({ version: VERSION }) : null]]);
  }

  private remember(id: string, record: FileRecord | undefined): void {
    const before = this.records.get(id);
    for (const index of [this.byName, this.byInode, this.byHead]) {
      if (before) index.delete(before);
      if (record) index.add(record);
    }
    if (record) this.records.set(id, record);
    else this.records.delete(id);
  }
}
