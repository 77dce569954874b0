// State that a partition's worker must read, as it need not read panes. It is stored as a list of records: all of the
// state, and then what each commit changed. A record is an envelope whose parts the state's own class defines. Its
// header holds the version, which is 1 if it is absent.

import { checkVersion } from '@tidemark/common';
import { type Envelope, type Frame, listSections, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import type { Block } from './spill.ts';

const VERSION = 1;
/** Changes are not worth replacing with the whole state below this. */
const MIN_CHANGE_BYTES = 64 << 10;
/** What a store spends on a record beside its bytes. */
const RECORD_BYTES = 64;

/** A store that has a disk may give any record back as a block. */
export type ChangelogRecord = Uint8Array | Block;

export function loadRecord(record: ChangelogRecord): Uint8Array {
  return record instanceof Uint8Array ? record : record.read();
}

export interface ChangelogWrite {
  name: string;
  record?: ChangelogRecord;
  /** The record holds all of the state, and replaces those before it. With no record, the changelog is deleted. */
  isWhole: boolean;
}

export function packRecord<Header extends object>(header: Header, parts: readonly (Uint8Array | Frame)[]): Uint8Array {
  return packEnvelope({ version: VERSION, ...header }, parts);
}

/** As `packRecord`, in sections that are still to be padded and that view the parts. */
export function listRecordSections<Header extends object>(header: Header, parts: readonly Frame[]): Uint8Array[] {
  return listSections({ version: VERSION, ...header }, parts);
}

export function unpackRecord<Header extends object>(record: Uint8Array): Envelope<Header> {
  const envelope = unpackEnvelope<Header & { version?: number }>(record);
  checkVersion('the state of an operator', envelope.header.version ?? 1, VERSION);
  return envelope;
}

/** The records of each changelog, by its name. */
export type Changelogs = ReadonlyMap<string, readonly ChangelogRecord[]>;

export interface LoggedState {
  replay(record: Uint8Array): void;
  /** What has changed since the last record, if anything has. */
  takeChanges(watermarkMicros: number): Uint8Array | undefined;
  /** Forgets what has expired, and returns the rest. */
  compact(watermarkMicros: number): Uint8Array;
}

/** Writes the whole state once the changes outweigh it, which keeps the work and the size in proportion to the input. */
export class Changelog {
  private wholeBytes = 0;
  private changeBytes = 0;

  constructor(
    readonly name: string,
    private readonly state: LoggedState,
    stored: Changelogs,
  ) {
    for (const [index, record] of (stored.get(name) ?? []).entries()) {
      this.state.replay(loadRecord(record));
      if (index === 0) this.wholeBytes = record.length;
      else this.changeBytes += record.length + RECORD_BYTES;
    }
  }

  get sizeBytes(): number {
    return this.wholeBytes + this.changeBytes;
  }

  takeChange(watermark: number | null): ChangelogWrite[] {
    const { name, state } = this;
    const watermarkMicros = watermark ?? Number.NEGATIVE_INFINITY;
    const changes = state.takeChanges(watermarkMicros);
    if (!changes) return [];
    this.changeBytes += changes.length + RECORD_BYTES;
    if (this.changeBytes < Math.max(this.wholeBytes, MIN_CHANGE_BYTES))
      return [{ name, record: changes, isWhole: false }];
    const record = state.compact(watermarkMicros);
    this.wholeBytes = record.length;
    this.changeBytes = 0;
    return [{ name, record, isWhole: true }];
  }
}
