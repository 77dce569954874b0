import type { BlockStore, Changelogs, Identities, Output, SealProgress } from '@tidemark/engine';
import {
  belongsTo,
  dealOut,
  decodeResult,
  forgetQuery,
  type GroupedQuery,
  LIVE_STORAGES,
  type LiveRows,
  type LogEntry,
  NO_LIVE_ROWS,
  type PartitionProgress,
  type Publication,
  queryTopics,
  type StateChange,
  TOPICS,
} from '@tidemark/engine';
import { concatFrames } from '@tidemark/formats';
import { judgeCommit } from '../rules/commit.ts';
import { planPublication } from '../rules/publication.ts';
import type { Lease, PaneState, PaneStore, PaneSummary, PartitionStore } from '../store.ts';
import type { Snapshot } from './checkpoint/format.ts';
import type { EmbeddedOutbox } from './embedded-outbox.ts';
import type { MemoryLeases } from './memory-leases.ts';
import { QueryState } from './query-state.ts';
import { QuerySpiller } from './spill/query-spiller.ts';
import { copyRows } from './spill/spilled-rows.ts';

/** The embedded store's panes and live rows. Every change goes with one to the outbox, which notes that a checkpoint is due. */
export class EmbeddedState implements PartitionStore, PaneStore {
  private readonly spillers = new Map<string, QuerySpiller>();

  constructor(
    private readonly state: Snapshot,
    private readonly outbox: EmbeddedOutbox,
    private readonly leases: MemoryLeases,
    private readonly isInspected: boolean,
  ) {}

  get blocks(): BlockStore {
    return this.state.spill;
  }

  async entries(partition: number, offset: number): Promise<LogEntry[]> {
    const { log, progress } = this.state.partitions[partition];
    return log.slice(offset - progress.offset);
  }

  async progress(): Promise<PartitionProgress[]> {
    return this.state.partitions.map(({ progress }) => structuredClone(progress));
  }

  async changelogs(partition: number): Promise<Changelogs> {
    return new Map(
      [...this.state.partitions[partition].changelogs.records].map(([name, records]) => [name, [...records]]),
    );
  }

  async commit(lease: Lease, partition: number, change: StateChange): Promise<void> {
    this.leases.check(lease);
    const log = this.state.partitions[partition];
    if (judgeCommit(log.progress.offset, change) === 'repeat') return;
    const { progress, panes, changelogs, outputs } = change;
    for (const pane of panes) {
      const { name } = pane.table.query;
      this.spiller(name).recall(pane);
      this.query(name).checkRoom(pane, this.spiller(name).groupCount);
    }
    for (const write of changelogs) log.changelogs.write(write, this.blocks);
    await this.addOutputs(outputs);
    for (const { topic, block } of change.spilledOutputs ?? []) {
      await this.addOutputs([{ topic, result: decodeResult(block.read()) }]);
      this.blocks.free(block);
    }
    for (const pane of panes) this.query(pane.table.query.name).add(pane);
    log.advanceTo(progress);
    for (const pane of panes) this.spiller(pane.table.query.name).spillGroups(pane);
  }

  async panes({ name }: GroupedQuery): Promise<PaneSummary[]> {
    const summaries = [...this.query(name).panes].map(([startMicros, { isChanged }]) => ({ startMicros, isChanged }));
    return summaries.sort((a, b) => a.startMicros - b.startMicros);
  }

  async measurePanes(query: GroupedQuery): Promise<number> {
    const { panes, carried } = this.query(query.name);
    const otherBytes = (carried?.length ?? 0) + this.spiller(query.name).sizeBytes;
    return [...panes.values()].reduce((size, pane) => size + pane.measure(), otherBytes);
  }

  async readPane(
    query: GroupedQuery,
    startMicros: number,
    which: 'all' | 'changed',
    batchGroups?: number,
  ): Promise<PaneState> {
    const spiller = this.spiller(query.name);
    if (batchGroups === undefined) spiller.recallAll(query);
    const spilled = batchGroups === undefined ? undefined : spiller.readChanged(query, batchGroups);
    return spilled ?? this.query(query.name).read(query, startMicros, which);
  }

  async livePanes(query: string): Promise<number[]> {
    return [...this.query(query).liveRows.keys()].sort((a, b) => a - b);
  }

  async liveRows(query: string, startMicros: number, identities?: Identities): Promise<LiveRows> {
    const spiller = this.spiller(query);
    const scanned = identities ? undefined : spiller.scanLiveRows();
    if (scanned) return concatFrames(LIVE_STORAGES, [...scanned]);
    const found = identities && spiller.readLiveRows(identities);
    return found ?? this.query(query).liveRows.get(startMicros)?.read(identities) ?? NO_LIVE_ROWS;
  }

  spilledLiveRows(query: string): Iterable<LiveRows> | undefined {
    const scanned = this.spiller(query).scanLiveRows();
    return scanned && !this.isInspected ? copyRows(scanned, this.blocks) : scanned;
  }

  async sealProgress(query: string): Promise<SealProgress | undefined> {
    return this.query(query).sealProgress;
  }

  async carried(query: string): Promise<Uint8Array | undefined> {
    return this.query(query).carried;
  }

  async publish(lease: Lease, publication: Publication): Promise<void> {
    this.leases.check(lease);
    await this.addOutputs(publication.outputs);
    this.spiller(publication.query.name).publish(planPublication(publication));
  }

  /** A commit puts its outputs straight into the outbox or the logs, so none is ever waiting. */
  async collect(lease: Lease): Promise<void> {
    this.leases.check(lease);
  }

  async dropQuery(query: string): Promise<void> {
    for (const name of this.state.queries.keys()) if (belongsTo(name, query)) this.state.queries.delete(name);
    for (const name of this.spillers.keys()) if (belongsTo(name, query)) this.spillers.delete(name);
    for (const topic of queryTopics(query)) await this.outbox.trim(topic, Number.POSITIVE_INFINITY);
    for (const partition of this.state.partitions) {
      for (const name of partition.changelogs.records.keys())
        if (belongsTo(name, query)) partition.changelogs.delete(name);
      partition.progress = forgetQuery(partition.progress, query);
    }
    this.outbox.isDirty = true;
  }

  /** Every checkpoint holds the logs and the state together, so relayed results need not wait in the outbox. */
  private async addOutputs(outputs: readonly Output[]): Promise<void> {
    const { partitions } = this.state;
    await this.outbox.addResults(outputs.filter(({ topic }) => topic !== TOPICS.relay));
    const relayed = outputs.flatMap(({ topic, result }) => (topic === TOPICS.relay ? [result] : []));
    for (const [index, entry] of dealOut(relayed, partitions.length).entries())
      if (entry.results.length > 0) partitions[index].push(entry);
  }

  private spiller(name: string): QuerySpiller {
    const { changelogs } = this.state.partitions[0];
    const blocks = this.isInspected ? undefined : this.blocks;
    const spiller = this.spillers.get(name) ?? new QuerySpiller(name, this.query(name), { changelogs, blocks });
    this.spillers.set(name, spiller);
    return spiller;
  }

  private query(name: string): QueryState {
    const state = this.state.queries.get(name) ?? new QueryState();
    this.state.queries.set(name, state);
    return state;
  }
}
