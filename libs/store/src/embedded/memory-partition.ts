import type { MarkerEntry } from '@tidemark/engine';
import { initialProgress, type LineRange, type LogEntry, type PartitionProgress, withoutLines } from '@tidemark/engine';
import { frameSizeBytes } from '@tidemark/formats';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import { FencedError } from '../errors.ts';
import { judgeAppend } from '../rules/append.ts';
import type { Append, Guard, SourcePlace } from '../store.ts';
import { StoredChangelogs } from './spill/stored-changelogs.ts';

/** How far a stream has come in a partition's log. */
interface StreamRecord {
  place: SourcePlace;
  markedMicros: number | null;
}

/** What a checkpoint records of a partition, beside its entries. */
export interface PartitionRecord extends StreamRecord {
  progress: PartitionProgress;
  /** Those other than the default stream. */
  streams?: [name: string, record: StreamRecord][];
  /** Each token, and when it is forgotten. */
  tokens: [token: string, untilMs: number][];
}

function sizeOf(entry: LogEntry): number {
  if (entry.type === 'relay') return entry.results.reduce((size, { rows }) => size + frameSizeBytes(rows), 0);
  return entry.type !== 'events'
    ? 0
    : entry.rejected.reduce((size, { bytes }) => size + bytes.length, frameSizeBytes(entry.events));
}

/** One partition's log, in memory. */
export class MemoryPartition {
  progress: PartitionProgress;
  /** The entries after `progress.offset`. */
  readonly log: LogEntry[] = [];
  readonly changelogs = new StoredChangelogs();
  backlogBytes = 0;
  private readonly streams: Map<string, StreamRecord>;
  private readonly tokens: Map<string, number>;

  constructor(
    record: PartitionRecord = { progress: initialProgress(), place: [0, 0], markedMicros: null, tokens: [] },
  ) {
    this.progress = record.progress;
    this.streams = new Map([
      [DEFAULT_STREAM, { place: record.place, markedMicros: record.markedMicros }],
      ...(record.streams ?? []),
    ]);
    this.tokens = new Map(record.tokens);
  }

  record(nowMs: number): PartitionRecord {
    for (const [token, untilMs] of this.tokens) if (untilMs <= nowMs) this.tokens.delete(token);
    const streams = [...this.streams].filter(([name]) => name !== DEFAULT_STREAM);
    return { progress: this.progress, ...this.stream(), streams, tokens: [...this.tokens] };
  }

  push(entry: LogEntry): void {
    this.log.push(entry);
    this.backlogBytes += sizeOf(entry);
  }

  append({ entry, guard }: Append, nowMs: number): void {
    const repeated = this.admit(guard, nowMs);
    if (entry && repeated) this.push(entry.type === 'events' ? withoutLines(entry, repeated) : entry);
  }

  /** Returns whether the marker was needed. */
  mark(marker: MarkerEntry): boolean {
    const stream = this.stream(marker.stream);
    if (stream.markedMicros !== null && marker.watermarkMicros <= stream.markedMicros) return false;
    stream.markedMicros = marker.watermarkMicros;
    this.push(marker);
    return true;
  }

  /** Returns whether the token is new. */
  remember(token: string, ttlMs: number, nowMs: number): boolean {
    if (this.knows(token, nowMs)) return false;
    this.tokens.set(token, nowMs + ttlMs);
    return true;
  }

  knows(token: string, nowMs: number): boolean {
    return (this.tokens.get(token) ?? Number.NEGATIVE_INFINITY) > nowMs;
  }

  advanceTo(progress: PartitionProgress): void {
    for (const entry of this.log.splice(0, progress.offset - this.progress.offset)) this.backlogBytes -= sizeOf(entry);
    this.progress = progress;
  }

  private stream(name = DEFAULT_STREAM): StreamRecord {
    const record = this.streams.get(name) ?? { place: [0, 0], markedMicros: null };
    this.streams.set(name, record);
    return record;
  }

  /** The lines that are repeats, or undefined if all are. */
  private admit(guard: Guard, nowMs: number): LineRange[] | undefined {
    if (guard.type === 'tokens') {
      const repeated = guard.spans.filter(({ token, ttlMs }) => !this.remember(token, ttlMs, nowMs));
      return repeated.length === guard.spans.length ? undefined : repeated.map(({ lines }) => lines);
    }
    const stream = this.stream(guard.stream);
    const verdict = judgeAppend(stream.place, guard);
    if (verdict.type === 'gap') throw new FencedError('an append would leave a gap in its partition.');
    if (verdict.type === 'repeat') return undefined;
    stream.place = guard.through;
    return verdict.repeated;
  }
}
