// What a query without a window has on disk, as changelogs of the first partition:
//
//   QUERY:spilled           one envelope, whose header is a `Head`
//   QUERY:spilled:groups:…  a key log of groups, as in the engine's `group-codec.ts`
//   QUERY:spilled:rows:…    a key log of live rows, by identity
//
// A group or a live row that is also in memory is current there. In memory, a live row of NULL hides one on disk.

import { checkVersion } from '@tidemark/common';
import type { BlockStore, PagePlace, PartialLayout } from '@tidemark/engine';
import { createSpill, loadRecord, SpilledMap } from '@tidemark/engine';
import { packEnvelope, unpackEnvelope } from '@tidemark/formats';
import type { StoredChangelogs } from './stored-changelogs.ts';

const VERSION = 1;
/** Of the budget, for each map's index and cache. */
const MAP_SHARE = 1 / 8;
const SUFFIX = ':spilled';

export interface Head {
  layout: PartialLayout;
  /** As of the last commit. A run may have changes to emit before it makes one. */
  budgetBytes: number;
  /** Of those that are on disk alone. */
  groupCount: number;
  /** Groups from here on may have changes that no publication has covered. */
  changedFrom?: PagePlace;
}

export interface SpillHost {
  changelogs: StoredChangelogs;
  /** Absent in a store that is only inspected. */
  blocks?: BlockStore;
}

export function isOfSpilledTotals(changelog: string): boolean {
  return changelog.includes(`${SUFFIX}:`) || changelog.endsWith(SUFFIX);
}

export class SpilledTotals {
  private readonly maps = new Map<string, SpilledMap>();
  private readonly name: string;

  constructor(
    query: string,
    private readonly host: SpillHost,
    readonly head: Head,
  ) {
    this.name = query + SUFFIX;
  }

  /** Undefined if the query has spilled nothing. */
  static find(query: string, host: SpillHost): SpilledTotals | undefined {
    const record = host.changelogs.records.get(query + SUFFIX)?.[0];
    if (!record) return undefined;
    const { header } = unpackEnvelope<Head & { version: number }>(loadRecord(record));
    checkVersion(`the spilled state of query "${query}"`, header.version, VERSION);
    return new SpilledTotals(query, host, header);
  }

  get groups(): SpilledMap {
    return this.open('groups');
  }

  get rows(): SpilledMap {
    return this.open('rows');
  }

  get groupBytes(): number {
    const records = this.listChangelogs(':groups:keys:').flatMap(
      (name) => this.host.changelogs.records.get(name) ?? [],
    );
    return records.reduce((size, { length }) => size + length, 0);
  }

  /** Hands what has changed to the next checkpoint. */
  save(): void {
    const { changelogs, blocks } = this.host;
    if (!blocks) return;
    const head = { name: this.name, record: packEnvelope({ ...this.head, version: VERSION }), isWhole: true };
    for (const map of this.maps.values()) for (const write of map.takeWrites()) changelogs.write(write, blocks);
    changelogs.write(head, blocks);
  }

  delete(): void {
    this.save();
    for (const name of this.listChangelogs('')) this.host.changelogs.delete(name);
  }

  private listChangelogs(prefix: string): string[] {
    return [...this.host.changelogs.records.keys()].filter((name) => name.startsWith(this.name + prefix));
  }

  /** Only when it is needed, since that reads its filters. */
  private open(part: string): SpilledMap {
    const { changelogs, blocks } = this.host;
    const spill = blocks && createSpill(blocks, this.head.budgetBytes * MAP_SHARE);
    const map = this.maps.get(part) ?? new SpilledMap(`${this.name}:${part}`, changelogs.records, spill);
    this.maps.set(part, map);
    return map;
  }
}
