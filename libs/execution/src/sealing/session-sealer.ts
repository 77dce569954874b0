import type { GroupedQuery, PaneVersion, Publication, SealProgress } from '@tidemark/engine';
import {
  BEFORE_ANY_WATERMARK,
  changesOutput,
  checkGroupCount,
  checkKeptBytes,
  Finisher,
  findChanges,
  isFinal,
  type SessionTable,
  TOPICS,
} from '@tidemark/engine';
import type { Frame } from '@tidemark/formats';
import { concatFrames, storagesOf } from '@tidemark/formats';
import type { DuckConnection, SessionPlan } from '@tidemark/sql';
import type { PaneStore } from '@tidemark/store';
import type { Publisher } from './publisher.ts';
import type { QuerySealer } from './query-sealer.ts';
import { BATCH_GROUPS, BATCH_PANES } from './query-sealer.ts';
import { SessionReader } from './session-reader.ts';

/** Where the live rows of sessions are kept. No watermark, and so no pane, has this name. */
const LIVE_PANE = Number.MAX_SAFE_INTEGER;

/** Emits each session when the watermark reaches its end, and in update and complete modes the open ones as they stand. */
export class SessionSealer implements QuerySealer {
  private readonly finisher: Finisher;
  private reader?: SessionReader;
  private throughMicros = BEFORE_ANY_WATERMARK;

  constructor(
    readonly query: GroupedQuery,
    private readonly window: SessionPlan,
    private readonly store: PaneStore,
    private readonly publisher: Publisher,
    connection: DuckConnection,
  ) {
    this.finisher = new Finisher(query, connection);
  }

  async step(watermarkMicros: number | null, isStale: boolean): Promise<boolean> {
    const { query, store } = this;
    if (!this.reader)
      this.throughMicros = (await store.sealProgress(query.name))?.throughMicros ?? BEFORE_ANY_WATERMARK;
    this.reader ??= await SessionReader.open(store, query, this.window);
    const { reader } = this;
    const panes = await store.panes(query);
    const untaken = reader.untaken(panes);
    const final = untaken.filter((pane) => isFinal(query, pane, watermarkMicros));
    const versions: PaneVersion[] = [];
    for (const [index, pane] of final.entries()) {
      const slotsBefore = reader.table.slotCount;
      versions.push(await reader.take(pane));
      const hasGrown = Math.floor(reader.table.slotCount / BATCH_GROUPS) > Math.floor(slotsBefore / BATCH_GROUPS);
      // Whatever is still to come met the next pane's watermark, so a backlog can be emitted as it is worked off.
      if (query.mode === 'append' && hasGrown && index + 1 < final.length)
        await this.emit(reader, final[index + 1], true);
    }
    const hasNews =
      query.mode === 'append'
        ? final.length > 0
        : final.length > 0 || isStale || panes.some(({ isChanged }) => isChanged);
    const throughMicros = query.mode === 'complete' ? BEFORE_ANY_WATERMARK : (watermarkMicros ?? BEFORE_ANY_WATERMARK);
    return this.emit(reader, throughMicros, hasNews, { growing: untaken.slice(final.length), versions });
  }

  private async emit(
    reader: SessionReader,
    throughMicros: number,
    hasNews: boolean,
    panes: { growing: number[]; versions: PaneVersion[] } = { growing: [], versions: [] },
  ): Promise<boolean> {
    const { query } = this;
    const { table } = reader;
    let ended = table.takeEnded(throughMicros, this.throughMicros);
    checkGroupCount(query, table.openCount);
    checkKeptBytes(query, table.keptBytes);
    if (ended.length === 0 && !hasNews) return false;
    const progress = { openCount: table.openCount, oldest: table.oldest() };
    if (query.mode === 'append') ended = await this.emitEarliest(table, ended, progress);
    this.throughMicros = Math.max(this.throughMicros, throughMicros);
    const { publication, sealed } = await this.finish(table, ended, throughMicros);
    if (query.mode !== 'append') {
      const { table: current, versions } = await reader.with(panes.growing);
      publication.emitted = [...panes.versions, ...versions];
      await this.addLiveRows(publication, current, sealed);
    }
    // Carrying the open sessions over costs as much as there are, so it waits until as much has come or gone.
    const isWorthCompacting =
      reader.fragmentCount + table.slotCount - table.openCount >= table.openCount || reader.taken.length >= BATCH_PANES;
    await this.publisher.publish({
      ...publication,
      sealProgress: { throughMicros: this.throughMicros, ...progress },
      ...(isWorthCompacting && throughMicros >= this.throughMicros && reader.compact()),
    });
    return true;
  }

  /** Publishes all but the last batch of these sessions, and returns that. Sessions that end together stay together. */
  private async emitEarliest(
    table: SessionTable,
    ended: Int32Array,
    progress: Omit<SealProgress, 'throughMicros'>,
  ): Promise<Int32Array> {
    for (let rest = ended; ; ) {
      if (rest.length <= BATCH_GROUPS) return rest;
      const throughMicros = table.endOf(rest[BATCH_GROUPS - 1]);
      let count = BATCH_GROUPS;
      while (count < rest.length && table.endOf(rest[count]) === throughMicros) count++;
      if (count === rest.length) return rest;
      const { publication } = await this.finish(table, rest.subarray(0, count), throughMicros);
      await this.publisher.publish({ ...publication, sealProgress: { throughMicros, ...progress } });
      rest = rest.subarray(count);
    }
  }

  private async finish(
    table: SessionTable,
    ended: Int32Array,
    sealedThroughMicros: number,
  ): Promise<{ publication: Publication; sealed?: Frame }> {
    const { query } = this;
    const publication: Publication = { query, outputs: [], sealed: [], emitted: [], liveRows: [] };
    if (ended.length === 0) return { publication };
    const { rows, endMicros: times } = await this.finisher.sessions(table.results(ended));
    for (let row = 0; row < times.length; row++) times[row] -= this.window.gapMicros;
    if (rows.rowCount > 0)
      publication.outputs.push({ topic: TOPICS.final(query.name), result: { rows, times, sealedThroughMicros } });
    return { publication, sealed: rows };
  }

  /** `sealed` are the last rows of sessions that have ended: sinks keep them, and the live rows do not. */
  private async addLiveRows(publication: Publication, current: SessionTable, sealed: Frame | undefined): Promise<void> {
    const { query } = this;
    const groups = current.results(current.slots());
    const rows =
      query.mode === 'complete' ? await this.finisher.over([groups]) : (await this.finisher.sessions(groups)).rows;
    const before = await this.store.liveRows(query.name, LIVE_PANE);
    const changes = findChanges(query, before, rows);
    publication.liveRows.push({ startMicros: LIVE_PANE, changes });
    if (query.mode === 'complete') publication.outputs.push({ topic: TOPICS.changes(query.name), result: { rows } });
    else {
      const told = sealed
        ? findChanges(query, before, concatFrames(storagesOf(query.output), [rows, sealed]))
        : changes;
      publication.outputs.push(...changesOutput(query, [told], sealed && this.throughMicros));
    }
  }
}
