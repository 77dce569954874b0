// All streams share the partitions' logs. Each has its own source position, splits and watermark, under keys that begin
// with `stream.NAME/`. The default stream's keys have no prefix, so its log is the whole log.

import type { HighWaterMarks } from '@tidemark/engine';
import { HEARD_UNTIL_KEY, UNHEARD_AT_KEY } from '@tidemark/engine';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Append, EventLog, Lease, LogStatus, Metadata, Update } from './store.ts';

/** Every stream's splits are idle, or not, by these. */
const SHARED_KEYS = [HEARD_UNTIL_KEY, UNHEARD_AT_KEY];

/** The reading that each view was made of, since only that can be the basis of an update. */
const readings = new WeakMap<HighWaterMarks, HighWaterMarks>();

const prefixFor = (stream: string): string => `stream.${stream}/`;

function withPrefix<T>(stream: string, values: ReadonlyMap<string, T>): Map<string, T> {
  return new Map([...values].map(([key, value]) => [prefixFor(stream) + key, value]));
}

/** The stream's own values, without their prefix. */
export function viewStream<T>(values: ReadonlyMap<string, T>, stream: string): ReadonlyMap<string, T> {
  if (stream === DEFAULT_STREAM) return values;
  const prefix = prefixFor(stream);
  return new Map(
    [...values].flatMap(([key, value]) => (key.startsWith(prefix) ? [[key.slice(prefix.length), value]] : [])),
  );
}

/** The default stream, and those that have any of these keys. */
export function listStreamsIn(keys: Iterable<string>): string[] {
  return [...new Set([DEFAULT_STREAM, ...[...keys].flatMap((key) => /^stream\.([^/]+)\//.exec(key)?.[1] ?? [])])];
}

export function viewHighWater(highWater: HighWaterMarks, stream: string): HighWaterMarks {
  if (stream === DEFAULT_STREAM) return highWater;
  const view = new Map(viewStream(highWater, stream));
  for (const key of SHARED_KEYS) {
    const shared = highWater.get(key);
    if (shared !== undefined) view.set(key, Math.max(shared, view.get(key) ?? shared));
  }
  readings.set(view, highWater);
  return view;
}

class StreamLog implements EventLog {
  constructor(
    private readonly log: EventLog,
    private readonly stream: string,
  ) {}

  get partitionCount(): number {
    return this.log.partitionCount;
  }

  async append(appends: readonly Append[], update: Update, lease?: Lease): Promise<HighWaterMarks> {
    const { stream } = this;
    const own = appends.map(
      ({ partition, entry, guard }): Append => ({
        partition,
        entry: entry && { ...entry, stream },
        guard:
          guard.type === 'place'
            ? { ...guard, stream }
            : { ...guard, spans: guard.spans.map((span) => ({ ...span, token: prefixFor(stream) + span.token })) },
      }),
    );
    return viewHighWater(await this.log.append(own, this.scope(update), lease), stream);
  }

  mark(watermarkMicros: number, basis?: HighWaterMarks): Promise<void> {
    return this.log.mark(watermarkMicros, basis && readings.get(basis), this.stream);
  }

  claim(partition: number, token: string, digest: string, ttlMs: number): ReturnType<EventLog['claim']> {
    return this.log.claim(partition, prefixFor(this.stream) + token, digest, ttlMs);
  }

  logs(): Promise<LogStatus[]> {
    return this.log.logs();
  }

  async metadata(): Promise<Metadata> {
    return viewStream(await this.log.metadata(), this.stream);
  }

  metadataValue(key: string): Promise<string | undefined> {
    return this.log.metadataValue(prefixFor(this.stream) + key);
  }

  async record(update: Update, lease?: Lease): Promise<HighWaterMarks> {
    return viewHighWater(await this.log.record(this.scope(update), lease), this.stream);
  }

  private scope({ metadata, highWater, basis }: Update): Update {
    const { stream } = this;
    return {
      metadata: metadata && withPrefix(stream, metadata),
      highWater: highWater && withPrefix(stream, highWater),
      basis: basis && readings.get(basis),
    };
  }
}

/** The log as one stream's ingest sees it. */
export function openStreamLog(log: EventLog, stream: string): EventLog {
  return stream === DEFAULT_STREAM ? log : new StreamLog(log, stream);
}
