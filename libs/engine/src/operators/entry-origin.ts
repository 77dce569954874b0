import { jsonRowWriter } from '@tidemark/formats';
import { nameForStream } from '@tidemark/pipeline';
import type { StreamPlan } from '@tidemark/sql';
import type { DeadLetter } from '../dead-letters.ts';
import type { EventsEntry } from '../log-entry.ts';
import { lineOf, originOf } from '../log-entry.ts';
import type { Provenance } from '../provenance.ts';
import type { Partition, RowOrigin } from './operator.ts';

const LATE_REASONS = { window: 'its window was already sealed', event: 'its time was at or behind the watermark' };

/** The events of one log entry, and what became of those that some query did not count. */
export class EntryOrigin implements RowOrigin {
  readonly isDivisible = true;
  /** The rows whose keys are too long for dedupe or the blocklist to judge. */
  readonly unjudged: number[] = [];
  private readonly late = new Map<number, string[]>();
  private readonly failures = new Map<string, { row: number; query: string; reason: string }>();

  /** `eventsBefore` is how many of the stream's events the partition has had. */
  constructor(
    readonly entry: EventsEntry,
    private readonly stream: StreamPlan,
    private readonly partition: Partition,
    private readonly eventsBefore: number,
  ) {}

  /** Partitions count their events in turns, so that no two share a position. */
  logPositionOf(row: number): number {
    return (this.eventsBefore + row) * this.partition.count + this.partition.index;
  }

  positionOf(row: number): number {
    const { arrivalBase } = this.entry;
    return arrivalBase === undefined ? this.logPositionOf(row) : arrivalBase + lineOf(this.entry, row);
  }

  trace(rows: Int32Array): Provenance | undefined {
    const { entry } = this;
    if (entry.input === undefined) return undefined;
    const lines = new Float64Array(rows.length);
    for (let index = 0; index < rows.length; index++) lines[index] = lineOf(entry, rows[index]);
    const requests = entry.requests?.filter(({ id }) => id !== undefined);
    const channel = `${nameForStream(entry.input.channel, this.stream.name)} ${this.partition.index}`;
    return { channel, input: entry.input.number, lines, requests: requests?.length ? requests : undefined };
  }

  reportLate(row: number, query: string): void {
    const queries = this.late.get(row) ?? [];
    if (!queries.includes(query)) this.late.set(row, [...queries, query]);
  }

  reportFailure(row: number, query: string, reason: string): void {
    this.failures.set(`${row} ${query}`, { row, query, reason });
  }

  /** In the order of their lines. `isWindowed` says whether a query judges events by their windows. */
  takeLetters(isWindowed: (query: string) => boolean): DeadLetter[] {
    const { entry, stream } = this;
    const { origin, header } = entry;
    const letters = entry.rejected.map(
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
    if (this.late.size + this.failures.size === 0) return letters.sort((a, b) => a.line - b.line);
    const writeJson = jsonRowWriter(stream.columns);
    const add = (row: number, why: Pick<DeadLetter, 'kind' | 'queries' | 'reason'>): number =>
      letters.push({
        ...why,
        ...originOf(entry, row),
        event: Buffer.from(writeJson(entry.events, row)),
        position: this.logPositionOf(row),
      });
    for (const { row, query, reason } of this.failures.values()) add(row, { kind: 'failed', queries: [query], reason });
    for (const [row, queries] of this.late) {
      const rule = queries.every(isWindowed) ? (stream.config.time?.late ?? 'window') : 'event';
      add(row, { kind: 'late', queries, reason: LATE_REASONS[rule] });
    }
    return letters.sort((a, b) => a.line - b.line);
  }
}
