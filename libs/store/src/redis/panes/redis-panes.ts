import type { FinishedPane, Identities, SealProgress } from '@tidemark/engine';
import {
  belongsTo,
  forgetQuery,
  type GroupedQuery,
  type LiveRows,
  type Publication,
  queryTopics,
} from '@tidemark/engine';
import { planPublication } from '../../rules/publication.ts';
import type { Lease, PaneState, PaneStore, PaneSummary } from '../../store.ts';
import type { Dependencies } from '../dependencies.ts';
import { collectOutputs } from '../partition-outputs.ts';
import type { RedisLeases } from '../redis-leases.ts';
import { encodeOutputs, type RedisOutbox } from '../redis-outbox.ts';
import { progressIn } from '../redis-partitions.ts';
import { pairsOf, type Slot, type Slots } from '../slots.ts';
import { readFinished } from './finished-panes.ts';
import { LiveRowLog, type LiveWrite, liveKeyOf } from './live-row-log.ts';
import { readAllParts } from './live-row-parts.ts';
import { MergedPane } from './merged-pane.ts';
import { paneKeysOf } from './pane-lists.ts';
import { emittedField, liveField, partsField, readRecord, sealedField } from './sealing-record.ts';

const SAMPLED_PANES = 32;

/** The holder of one lease, which alone writes the live rows that it reads. With a `partition`, it sees only that one. */
export interface PaneOwner {
  partition?: number;
}

export class RedisPanes implements PaneStore {
  /** Panes that the sealer follows from trigger to trigger. */
  private readonly followed = new Map<string, MergedPane>();
  /** An owner's live rows, by their key. */
  private readonly liveLogs = new Map<string, LiveRowLog>();
  private readonly partitions: readonly Slot[];

  constructor(
    private readonly slots: Slots,
    private readonly outbox: RedisOutbox,
    private readonly leases: RedisLeases,
    private readonly dependencies: Dependencies,
    private readonly owner?: PaneOwner,
  ) {
    this.partitions = owner?.partition === undefined ? slots.partitions : [slots.partitions[owner.partition]];
  }

  async panes(query: GroupedQuery): Promise<PaneSummary[]> {
    const indexes = await Promise.all(
      this.partitions.map((slot) => slot.call('HGETALL', slot.key('panes', query.name))),
    );
    const record = await readRecord(this.slots.all);
    const versions = new Map<number, number>();
    for (const [start, count] of indexes.flatMap(pairsOf))
      versions.set(Number(start), (versions.get(Number(start)) ?? 0) + Number(count));

    const lastSealed = Number(record.get(sealedField(query.name)) ?? Number.NEGATIVE_INFINITY);
    const starts = [...versions.keys()].sort((a, b) => a - b);
    const isEmitted = (start: number, version: number | undefined, part?: number): boolean =>
      version === Number(record.get(emittedField(query.name, start, part)));
    const isDivided = !this.owner && Number(record.get(partsField(query.name))) > 1;
    const isChanged = (start: number): boolean =>
      isDivided
        ? indexes.some((index, part) => pairsOf(index).some(([, count]) => !isEmitted(start, Number(count), part)))
        : !isEmitted(start, versions.get(start), this.owner?.partition);
    return starts
      .filter((start) => start > lastSealed)
      .map((startMicros) => ({ startMicros, isChanged: isChanged(startMicros) }));
  }

  async measurePanes(query: GroupedQuery): Promise<number> {
    const { all, partitions } = this.slots;
    const measureIn = async (slot: Slot): Promise<number> => {
      const starts = (await slot.call('HKEYS', slot.key('panes', query.name))) as Buffer[];
      if (starts.length === 0) return 0;
      const stride = Math.ceil(starts.length / SAMPLED_PANES);
      const sample = starts.flatMap((start, at) => (at % stride === 0 ? [paneKeysOf(slot, query, Number(start))] : []));
      const keys = sample.flatMap(({ list, sketches }) => [list, ...sketches]);
      return (Number(await slot.run('measure', keys, [])) * starts.length) / sample.length;
    };
    const sizes = await Promise.all([all.call('STRLEN', all.key('carried', query.name)), ...partitions.map(measureIn)]);
    return Math.round(sizes.reduce((sum: number, size) => sum + Number(size), 0));
  }

  async readPane(query: GroupedQuery, startMicros: number, which: 'all' | 'changed'): Promise<PaneState> {
    const key = `${query.name} ${startMicros}`;
    const isFollowed = which === 'changed';
    const merged =
      (isFollowed && this.followed.get(key)) || new MergedPane(this.partitions, query, startMicros, isFollowed);
    if (isFollowed) this.followed.set(key, merged);
    await merged.catchUp();
    return merged.pane.read(query, which);
  }

  async catchUp(query: GroupedQuery): Promise<void> {
    for (const merged of this.followed.values()) if (merged.query === query) await merged.catchUp();
  }

  readFinished({ name: query }: GroupedQuery, startMicros: number): Promise<FinishedPane[] | undefined> {
    return readFinished(this.partitions, { query, startMicros }, this.leases.revision);
  }

  async livePanes(query: string): Promise<number[]> {
    const fields = [...(await readRecord(this.slots.all)).keys()].map((field) => field.split(' '));
    return fields
      .flatMap(([kind, name, start]) => (kind === 'live' && name === query ? [Number(start)] : []))
      .sort((a, b) => a - b);
  }

  async liveRows(query: string, startMicros: number, identities?: Identities): Promise<LiveRows> {
    if (!this.owner) return readAllParts(this.slots.all, query, startMicros, identities);
    return (await this.openLiveLog(query, startMicros)).table.read(identities);
  }

  async sealProgress(query: string): Promise<SealProgress | undefined> {
    const { all } = this.slots;
    const stored = await all.call('HGET', all.key('sealing'), `bookmark ${query}`);
    return stored ? JSON.parse(String(stored)) : undefined;
  }

  async carried(query: string): Promise<Uint8Array | undefined> {
    const { all } = this.slots;
    return ((await all.call('GET', all.key('carried', query))) as Buffer | null) ?? undefined;
  }

  async publish(lease: Lease, publication: Publication): Promise<void> {
    const { query, outputs, sealed, emitted, liveRows, sealProgress, carried: state } = planPublication(publication);
    const [{ name }, part] = [query, this.owner?.partition];
    const set = [
      ...emitted.map(({ startMicros, version }) => [emittedField(name, startMicros, part), String(version)] as const),
      ...liveRows.map(({ startMicros }) => [liveField(name, startMicros), ''] as const),
      ...sealed.slice(-1).map((start) => [sealedField(name), String(start)] as const),
      ...(sealProgress ? [[`bookmark ${name}`, JSON.stringify(sealProgress)] as const] : []),
    ];
    const carried = state && { key: this.slots.all.key('carried', name), state };
    const withRows = query.mode === 'append' ? [] : sealed;
    const live: LiveWrite[] = [];
    for (const { startMicros, changes } of liveRows)
      live.push((await this.openLiveLog(name, startMicros)).change(changes));
    const unset = withRows.flatMap((start) => [emittedField(name, start, part), liveField(name, start)]);
    const drop = withRows.map((start) => this.liveKey(name, start));
    const needs = await this.dependencies.settle(this.slots.all.incarnation.id, this.partitions);
    await this.outbox.write({ outputs: encodeOutputs(outputs), live, set, unset, drop, carried, needs }, lease);

    for (const { startMicros, version } of emitted)
      this.followed.get(`${name} ${startMicros}`)?.pane.noteEmitted(version);
    for (const start of sealed) this.followed.delete(`${name} ${start}`);
    for (const key of drop) this.liveLogs.delete(key);
  }

  async collect(lease: Lease): Promise<void> {
    const { slots, outbox, dependencies } = this;
    await collectOutputs({ slots, outbox, dependencies }, this.partitions, lease);
  }

  async dropQuery(query: string): Promise<void> {
    const { all, partitions } = this.slots;
    const { id } = all.incarnation;
    for (const slot of partitions) {
      await this.dropKeys(slot, query, slot.key('panes', query), []);
      const progress = forgetQuery(await progressIn(slot), query);
      await slot.call('HSET', slot.key('meta'), 'progress', JSON.stringify(progress));
    }
    all.incarnation.checkStill(id);
    const fields = [...(await readRecord(all)).keys()].filter(
      (field) => !field.startsWith('collected ') && belongsTo(field.split(' ')[1], query),
    );
    await this.dropKeys(all, query, all.key('sealing'), fields);
    for (const topic of queryTopics(query)) await this.outbox.trim(topic, Number.POSITIVE_INFINITY);
  }

  private async dropKeys(slot: Slot, query: string, hash: string, fields: readonly string[]): Promise<void> {
    const prefixes = ['panes', 'pane', 'sketch', 'finished', 'live', 'carried', 'journal'].map((kind) =>
      slot.key(kind, query),
    );
    const keys = ((await slot.call('SMEMBERS', slot.key('keys'))) as Buffer[]).map(String);
    await slot.run(
      'free',
      [slot.key('keys'), hash, ...keys.filter((key) => prefixes.some((prefix) => belongsTo(key, prefix)))],
      fields,
    );
  }

  private async openLiveLog(query: string, startMicros: number): Promise<LiveRowLog> {
    const key = this.liveKey(query, startMicros);
    const log = this.liveLogs.get(key) ?? (await LiveRowLog.read(this.slots.all, key));
    if (this.owner) this.liveLogs.set(key, log);
    return log;
  }

  private liveKey(query: string, startMicros: number): string {
    return liveKeyOf(this.slots.all, query, startMicros, this.owner?.partition);
  }
}
