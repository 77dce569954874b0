import { allRows, type Frame, frameSizeBytes, jsonRowWriter, takeRows } from '@tidemark/formats';
import { BLOCKLIST_QUERY } from '@tidemark/pipeline';
import type { DuckConnection, PipelinePlan } from '@tidemark/sql';
import { type DeadLetter, deadLetterFrame } from './dead-letters.ts';
import { Gates } from './gates/gates.ts';
import type { BlocklistEntry } from './log-entry.ts';
import { type EventsEntry, eventsAs, type LogEntry, lineOf, originOf, signatureOf } from './log-entry.ts';
import { blocklistKeyColumnsOf } from './operators/blocklist/blocked-keys.ts';
import { QueryProcessor } from './operators/select.ts';
import { ARCHIVE_COLUMNS, ARRIVAL_COLUMN, type Provenance, type Result, TOPICS } from './results.ts';
import type { Lookups } from './rows/lookup-join.ts';
import { vectorOver } from './state/accumulator.ts';
import type { Changelogs } from './state/changelog.ts';
import { COUNTERS, type PartitionOutput, type PartitionProgress, type StateChange } from './state-change.ts';
import { EventTimes } from './time/event-times.ts';

const LATE_REASONS = { window: 'its window was already sealed', event: 'its time was at or behind the watermark' };
/** What a rejected record's objects take in the log, beside its bytes. Left out, they would pile up between commits. */
const REJECTION_BYTES = 1024;

/**
 * The engine: from a partition's progress and its next log entries to a change of state.
 * It reads no clock and does no I/O, so the same log always gives the same change.
 */
export class PartitionProcessor {
  /** The size of the entries applied since the last change was taken. */
  pendingBytes = 0;
  readonly progress: PartitionProgress;
  private readonly queries: QueryProcessor[];
  private readonly blocklistQuery?: QueryProcessor;
  private readonly gates: Gates;
  private readonly eventJson: (frame: Frame, row: number) => string;
  private fromOffset: number;
  private outputs: PartitionOutput[] = [];

  constructor(
    private readonly plan: PipelinePlan,
    connection: DuckConnection,
    { progress, changelogs }: { progress: PartitionProgress; changelogs: Changelogs },
    private readonly partition: { index: number; count: number },
  ) {
    this.progress = structuredClone(progress);
    this.fromOffset = progress.offset;
    const processors = plan.queries.map((query) => new QueryProcessor(query, plan, connection));
    this.blocklistQuery = processors.find(({ query }) => query.name === BLOCKLIST_QUERY);
    this.queries = processors.filter((processor) => processor !== this.blocklistQuery);
    this.gates = new Gates(plan, changelogs);
    this.eventJson = jsonRowWriter(plan.columns);
  }

  async apply(entry: LogEntry, lookups: Lookups): Promise<void> {
    const { progress } = this;
    if (entry.type === 'events')
      await this.applyEvents({ ...entry, events: eventsAs(entry, this.plan.columns) }, lookups);
    else if (entry.type === 'blocklist') this.changeBlocklist(entry);
    else progress.watermarkMicros = Math.max(progress.watermarkMicros ?? entry.watermarkMicros, entry.watermarkMicros);
    const decisions = this.gates.blocklist?.takeDecisions(progress.offset);
    if (decisions?.rowCount)
      await this.blocklistQuery?.process({
        events: decisions,
        rows: allRows(decisions.rowCount),
        watermarkMicros: null,
        lookups,
        positionOf: () => progress.offset,
      });
    progress.offset++;
  }

  /** The effect of the entries applied since the last call, if there were any. */
  takeChange(): StateChange | undefined {
    const { fromOffset, outputs } = this;
    if (fromOffset === this.progress.offset) return undefined;
    this.fromOffset = this.progress.offset;
    this.outputs = [];
    this.pendingBytes = 0;
    return {
      fromOffset,
      progress: structuredClone(this.progress),
      panes: [...this.queries, this.blocklistQuery].flatMap((query) => query?.takePanes() ?? []),
      changelogs: this.gates.takeChanges(this.progress.watermarkMicros),
      outputs,
    };
  }

  /** An entry that waited while the blocklist was reset with another key names nobody. */
  private changeBlocklist(entry: BlocklistEntry): void {
    const keyColumns = signatureOf(blocklistKeyColumnsOf(this.plan));
    if (JSON.stringify(entry.columns) === JSON.stringify(keyColumns)) this.gates.blocklist?.change(entry);
  }

  private async applyEvents(entry: EventsEntry, lookups: Lookups): Promise<void> {
    const { events, origin, header, rejected } = entry;
    const letters = rejected.map(
      ({ line, reason, bytes }): DeadLetter => ({
        kind: 'rejected',
        queries: [],
        reason,
        origin,
        line,
        event: bytes,
        header,
      }),
    );
    if (events.rowCount > 0) await this.runQueries(entry, lookups, letters);
    if (letters.length > 0)
      this.emit(TOPICS.deadLetters, { rows: deadLetterFrame(letters.sort((a, b) => a.line - b.line)) });
    this.count(COUNTERS.events, events.rowCount);
    this.count(COUNTERS.rejected, rejected.length);
    this.pendingBytes += frameSizeBytes(events) + rejected.length * REJECTION_BYTES;
  }

  private async runQueries(entry: EventsEntry, lookups: Lookups, letters: DeadLetter[]): Promise<void> {
    const { events } = entry;
    const { schema, pipeline } = this.plan;
    const times =
      schema.timeColumn >= 0 ? EventTimes.of(events.vectors[schema.timeColumn], events.rowCount) : undefined;
    const { watermarkMicros } = this.progress;
    const { rows, duplicates, blocked, unjudged } = this.gates.pass(events, times, watermarkMicros);
    this.count(COUNTERS.duplicates, duplicates);
    this.count(COUNTERS.blocked, blocked);
    // Like any event that fails, one that no gate could judge is archived, and has a letter for each query.
    const archived = unjudged.size === 0 ? rows : Int32Array.from([...rows, ...unjudged.keys()]).sort();
    if (archived.length === 0) return;
    const { arrivalBase } = entry;
    const positionOf = (row: number): number =>
      arrivalBase === undefined ? this.positionOf(row) : arrivalBase + lineOf(entry, row);
    const lateFor = new Map<number, string[]>();
    for (const processor of this.queries) {
      const { name } = processor.query;
      const { late, failures, outputs } = await processor.process({
        events,
        rows,
        times,
        watermarkMicros,
        lookups,
        positionOf,
      });
      for (const output of outputs)
        this.emit(TOPICS.final(name), { ...output.result, provenance: this.provenanceOf(entry, output.events) });
      for (const row of late) lateFor.set(row, [...(lateFor.get(row) ?? []), name]);
      for (const [row, reason] of unjudged) failures.push({ row, reason });
      for (const { row, reason } of failures)
        letters.push(this.letterFor(entry, row, { kind: 'failed', queries: [name], reason }));
      this.count(COUNTERS.late(name), late.length);
      this.count(COUNTERS.failed(name), failures.length);
    }
    const reason = LATE_REASONS[pipeline.time?.late ?? 'window'];
    for (const [row, queries] of lateFor) letters.push(this.letterFor(entry, row, { kind: 'late', queries, reason }));
    if (pipeline.archive) this.archive(entry, archived, times);
  }

  private archive(entry: EventsEntry, rows: Int32Array, times: EventTimes | undefined): void {
    const isAll = rows.length === entry.events.rowCount;
    const { rowCount, vectors } = isAll ? entry.events : takeRows(entry.events, rows);
    const positions = vectorOver(rows, 'int64', (row) => this.positionOf(row));
    const watermarks = vectorOver(rows, 'int64', () => this.progress.watermarkMicros);
    const { arrivalBase } = entry;
    const arrivals =
      arrivalBase === undefined ? [] : [vectorOver(rows, 'int64', (row) => arrivalBase + lineOf(entry, row))];
    this.emit(TOPICS.archive, {
      rows: { rowCount, vectors: [...vectors, positions, watermarks, ...arrivals] },
      times: (isAll ? times : times?.take(rows))?.micros,
      provenance: this.provenanceOf(entry, rows),
      columns: [...this.plan.columns, ...ARCHIVE_COLUMNS, ...arrivals.map(() => ARRIVAL_COLUMN)],
    });
  }

  private letterFor(entry: EventsEntry, row: number, why: Pick<DeadLetter, 'kind' | 'queries' | 'reason'>): DeadLetter {
    const event = Buffer.from(this.eventJson(entry.events, row));
    return { ...why, ...originOf(entry, row), event, position: this.positionOf(row) };
  }

  private provenanceOf(entry: EventsEntry, rows: Int32Array): Provenance | undefined {
    if (entry.input === undefined) return undefined;
    const lines = new Float64Array(rows.length);
    for (let index = 0; index < rows.length; index++) lines[index] = lineOf(entry, rows[index]);
    const requests = entry.requests?.filter(({ id }) => id !== undefined);
    const channel = `${entry.input.channel} ${this.partition.index}`;
    return { channel, input: entry.input.number, lines, requests: requests?.length ? requests : undefined };
  }

  /** Partitions count their events in turns, so that no two share a position. */
  private positionOf(row: number): number {
    return ((this.progress.counters[COUNTERS.events] ?? 0) + row) * this.partition.count + this.partition.index;
  }

  private emit(topic: string, result: Result): void {
    this.outputs.push({ topic, result, offset: this.progress.offset });
    if (topic !== TOPICS.archive) this.pendingBytes += frameSizeBytes(result.rows);
  }

  private count(counter: string, amount: number): void {
    const { counters } = this.progress;
    if (amount > 0) counters[counter] = (counters[counter] ?? 0) + amount;
  }
}
