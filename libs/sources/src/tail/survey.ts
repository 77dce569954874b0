// Works out which file holds each record's text after any rotation, and which files are new. An inode is only a hint:
// it is used again after a removal, survives a truncation, and is lost in a copy. The sealing progress decides.

import { RunError } from '@tidemark/common';
import { type History, historyOf, isInHistory } from './history.ts';
import type { LogFile } from './log-file.ts';
import type { LogListing } from './log-listing.ts';
import { unnumbered } from './log-names.ts';
import type { TailRecord } from './tail-ledger.ts';

const MAX_ATTEMPTS = 100;

export interface Newcomer {
  file: LogFile;
  log: string;
  history: History;
}

/** One look at the files. */
export class Survey {
  /** By record id. A file that is shorter than its record is a copy made before the last lines were written. */
  readonly holders = new Map<string, LogFile>();
  readonly newcomers: Newcomer[] = [];
  private readonly unclaimed: Set<LogFile>;
  private readonly histories = new Map<string, History>();
  /** Rotated before their logs were first read. */
  readonly old = new Set<LogFile>();

  private constructor(
    private readonly listing: LogListing,
    private readonly records: ReadonlyMap<string, TailRecord>,
  ) {
    this.unclaimed = new Set(listing.files);
    for (const { log, historyUntilMs, historySamples } of records.values())
      this.histories.set(log, { historyUntilMs, historySamples });
  }

  /** A look that a rotation overtakes could take a moved file for a lost one and a new one, so it is made again. */
  static async of(listing: LogListing, records: ReadonlyMap<string, TailRecord>): Promise<Survey> {
    await listing.refresh([...records.values()]);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const { paths } = listing;
      const survey = new Survey(listing, records);
      await survey.match();
      if (survey.isUneventful()) return survey;
      await listing.refresh([...records.values()]);
      if (await survey.isStillTrue(paths)) return survey;
    }
    throw new RunError('the log files are renamed faster than they can be told apart.', 'Rotate them less often.');
  }

  private async match(): Promise<void> {
    const byInode = new Map<string, LogFile[]>();
    for (const file of this.unclaimed) byInode.set(file.inode, [...(byInode.get(file.inode) ?? []), file]);
    // Of two records that one file could hold, the one that has read more of it is right.
    const records = [...this.records].sort(([, a], [, b]) => b.offset - a.offset);
    for (const [id, record] of records) {
      const files = (byInode.get(record.inode) ?? []).filter(
        (file) => record.isDistinct || this.isNamedFor(record, file),
      );
      await this.claim(id, files, (file) => file.holds(record));
    }
    for (const file of this.unclaimed) {
      const log = this.listing.logOf(file);
      if (!file.isNamed && log !== file.path && (await isInHistory(file, await this.historyOf(log))))
        this.old.add(file);
    }
    const moved = records.filter(
      ([id, { offset, missingSinceMs }]) => !this.holders.has(id) && offset > 0 && missingSinceMs === undefined,
    );
    for (const [id, record] of moved) await this.claim(id, this.possibleCopies(record), (file) => file.holds(record));
    for (const [id, record] of moved) {
      const isShorterCopy = async (file: LogFile): Promise<boolean> =>
        file.path !== record.log &&
        this.mayBeNamedFor(record, file) &&
        (await file.sizeBytes()) < record.offset &&
        file.beginsAs(record);
      await this.claim(id, this.possibleCopies(record), isShorterCopy);
    }
    await this.findNewcomers();
  }

  private async claim(id: string, files: LogFile[], fits: (file: LogFile) => Promise<boolean>): Promise<void> {
    for (const file of files) {
      if (this.holders.has(id) || !this.unclaimed.has(file) || !(await fits(file))) continue;
      this.holders.set(id, file);
      this.unclaimed.delete(file);
    }
  }

  /** Newest first, since inflating an old one only to rule it out is slow. */
  private possibleCopies(record: TailRecord): LogFile[] {
    // A copy that the path names would be read again as a new log, so there any name will do.
    const isPossible = (file: LogFile): boolean =>
      record.isDistinct
        ? file.isNamed || this.mayBeNamedFor(record, file)
        : !this.old.has(file) && (file.isNamed ? this.mayBeNamedFor(record, file) : this.isNamedFor(record, file));
    return [...this.unclaimed].filter(isPossible).sort((a, b) => b.modifiedMs - a.modifiedMs);
  }

  private mayBeNamedFor(record: TailRecord, file: LogFile): boolean {
    if (this.isNamedFor(record, file)) return true;
    const stem = unnumbered(file.path);
    // Numbered logs that the path names are as likely to be those of fellow workers.
    return stem !== undefined && (stem === record.log || (!file.isNamed && stem === unnumbered(record.log)));
  }

  private isNamedFor({ log, path }: TailRecord, file: LogFile): boolean {
    return file.path === path || this.listing.logOf(file) === log;
  }

  private async historyOf(log: string): Promise<History> {
    const { listing, histories } = this;
    const isRotated = (file: LogFile): boolean => !file.isNamed && file.path !== log && listing.logOf(file) === log;
    const history = histories.get(log) ?? (await historyOf(listing.files.filter(isRotated)));
    histories.set(log, history);
    return history;
  }

  private async findNewcomers(): Promise<void> {
    const found = [...this.unclaimed]
      .filter((file) => file.isListed && !this.old.has(file))
      .map((file) => ({ file, log: this.listing.logOf(file) }))
      .filter(({ file, log }) => file.isNamed || file.path !== log)
      .map(({ file, log }) => ({ file, log, original: file.path === log ? this.listing.numberedFrom(file) : log }));
    // Originals come first, so that their copies can be known.
    found.sort((a, b) => Number(a.original !== undefined) - Number(b.original !== undefined));
    for (const { file, log, original } of found)
      if (original === undefined || !(await this.isCopy(file, original)))
        this.newcomers.push({ file, log, history: await this.historyOf(log) });
  }

  /** Between the two steps of copytruncate, the same lines are in two files. An empty one may be about to be such a copy. */
  private async isCopy(file: LogFile, log: string): Promise<boolean> {
    const position = await file.positionAtLine(await file.sizeBytes(), 0);
    if (!position?.offset) return true;
    const originals = [
      ...[...this.holders].flatMap(([id, holder]) => (this.records.get(id)?.log === log ? [holder] : [])),
      ...this.newcomers.flatMap((other) => (other.log === log ? [other.file] : [])),
    ];
    for (const original of originals)
      if ((await original.beginsAs(position)) && (await original.holds(position))) return true;
    return false;
  }

  private isUneventful(): boolean {
    const isInPlace = ([id, { inode, missingSinceMs }]: [string, TailRecord]): boolean =>
      missingSinceMs !== undefined || this.holders.get(id)?.inode === inode;
    return this.newcomers.length === 0 && [...this.records].every(isInPlace);
  }

  /** A file that has come since matters only if it could be one that was not found. */
  private async isStillTrue(pathsBefore: ReadonlyMap<string, string>): Promise<boolean> {
    const { paths } = this.listing;
    if ([...pathsBefore].some(([key, path]) => paths.get(key) !== path)) return false;
    for (const [id, record] of this.records) {
      const file = this.holders.get(id);
      if (!file && record.missingSinceMs === undefined && paths.size > pathsBefore.size) return false;
      if (file?.inode === record.inode && !(await file.holds(record))) return false;
    }
    return true;
  }
}
