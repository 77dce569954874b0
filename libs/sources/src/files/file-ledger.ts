// The stored position of a files source:
//
//   file:ID          a FileRecord as JSON, with its `version`
//   files:holding    present while the watermark is held for a file that is still being written
//
// A file keeps its ID for life, so that a batch's extent means the same files whenever it is replayed. Version 1 has
// no `version` and no `name`: its ID is the name.

import { checkVersion, printable } from '@tidemark/common';
import { GroupIndex } from '../group-index.ts';
import type { PositionUpdates } from '../source.ts';
import type { FileExtent } from './file-extent.ts';
import { logsBefore, numbering } from './kinship.ts';
import type { FileIdentity, ListedFile } from './listed-file.ts';

const VERSION = 2;
const KEY_PREFIX = 'file:';
const HOLDING_KEY = 'files:holding';
/** Stands for the head in records of version 1. */
const UNKNOWN_HEAD = '?';
/** Small files may all begin alike, and comparing each with every other would take time by the square of their number. */
const MAX_ALIKE = 64;
const WHOLE_SECOND_MS = Array.from({ length: 1001 }, (_, index) => index - 1);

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

export function encodeRecord({ id, name, ...rest }: FileRecord): [key: string, text: string] {
  return [KEY_PREFIX + id, JSON.stringify({ version: VERSION, name: name === id ? undefined : name, ...rest })];
}

/** The files that have been read. */
export class FileLedger {
  readonly records = new Map<string, FileRecord>();
  readonly byName = new GroupIndex(({ name }: FileRecord) => name);
  readonly byInode = new GroupIndex(({ inode }: FileRecord) => inode);
  private readonly byHead = new GroupIndex(({ head }: FileRecord) => head ?? UNKNOWN_HEAD);
  private readonly byLog = new GroupIndex(({ name }: FileRecord) => numbering(name).log);
  private readonly byTime = new GroupIndex(({ modifiedMs }: FileRecord) => Math.floor(modifiedMs));
  private readonly byDigest = new GroupIndex(({ digest }: FileRecord) => digest);
  isHolding: boolean;

  constructor(positions: ReadonlyMap<string, string>) {
    this.isHolding = positions.has(HOLDING_KEY);
    this.adopt(positions);
  }

  /** Takes in records that are stored already. */
  adopt(positions: PositionUpdates): void {
    for (const [key, text] of positions) {
      if (text === null || !key.startsWith(KEY_PREFIX)) continue;
      const id = key.slice(KEY_PREFIX.length);
      const { version = 1, ...record } = JSON.parse(text);
      checkVersion(`the stored position in ${printable(id)}`, version, VERSION);
      this.remember(id, { name: id, ...record, id });
    }
  }

  /** Records whose text the file may begin with. Those that its name, time or digest leads to are always among them. */
  async leadsFor(file: ListedFile): Promise<FileRecord[]> {
    const heads = [...(await file.headKeys()), UNKNOWN_HEAD];
    if (heads.reduce((count, head) => count + this.byHead.count(head), 0) <= MAX_ALIKE)
      return heads.flatMap((head) => this.byHead.get(head));
    const { name, modifiedMs } = file;
    const steps = modifiedMs % 1000 === 0 ? WHOLE_SECOND_MS : [-1, 0, 1];
    const leads = new Set([
      ...logsBefore(name).flatMap((log) => this.byLog.get(log)),
      ...steps.flatMap((step) => this.byTime.get(Math.floor(modifiedMs) + step)),
      ...this.byDigest.get((await file.sample()).digest),
    ]);
    return [...leads].filter(({ head = UNKNOWN_HEAD }) => heads.includes(head));
  }

  /** The last file to have had the name. */
  lastAt(name: string): FileRecord | undefined {
    const isPresent = ({ missingSinceMs }: FileRecord): number => Number(missingSinceMs === undefined);
    return this.byName
      .get(name)
      .sort((a, b) => b.generation - a.generation || isPresent(b) - isPresent(a) || b.modifiedMs - a.modifiedMs)[0];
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
      this.remember(record.id, record);
      updates.set(...encodeRecord(record));
    }
    return updates;
  }

  setHolding(isHolding: boolean): PositionUpdates {
    this.isHolding = isHolding;
    return new Map([[HOLDING_KEY, isHolding ? JSON.stringify({ version: VERSION }) : null]]);
  }

  private remember(id: string, record: FileRecord | undefined): void {
    const before = this.records.get(id);
    for (const index of [this.byName, this.byInode, this.byHead, this.byLog, this.byTime, this.byDigest]) {
      if (before) index.delete(before);
      if (record) index.add(record);
    }
    if (record) this.records.set(id, record);
    else this.records.delete(id);
  }
}
