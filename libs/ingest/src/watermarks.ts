import {
  atLeastStored,
  type Clock,
  findDrainingWatermarks,
  type HighWaterMarks,
  heardClock,
  isStreamIdle,
  latestEventMicros,
  MARKED_KEY,
  markersReleaseRows,
  needsMarker,
  RELEASES_ROWS_KEY,
  WATERMARK_KEY,
  watermarkOf,
} from '@tidemark/engine';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import type { EventLog } from '@tidemark/store';
import { openStreamLog, viewHighWater, viewStream } from '@tidemark/store';

export const SPLITS = {
  /** Files, `--input` and stdin all stand in for each other, so they are one split. */
  source: 'source',
  http: 'http',
  /** Dead letters that are read again. It never settles, so it never holds the watermark. */
  replay: 'replay',
} as const;

/** Runs one write to the log. A run uses it to take turns with the other roles, or to wait for room. */
export type Turn = <T>(write: () => Promise<T>, endsBatch: boolean) => Promise<T>;

/**
 * Stores a stream's watermark, and sends its marker if that could change an outcome. The data that justified it is in every
 * partition by now, since a split's high-water marks are recorded only after its appends. `log` and `highWater` are the stream's.
 */
export async function moveWatermark(
  plan: PipelinePlan,
  stream: StreamPlan,
  log: EventLog,
  highWater: HighWaterMarks,
  micros: number | undefined,
): Promise<void> {
  if (micros === undefined) return;
  const raised = new Map([[WATERMARK_KEY, micros]]);
  if (markersReleaseRows(plan, stream)) raised.set(RELEASES_ROWS_KEY, 1);
  const isStored = [...raised].every(([key, value]) => highWater.get(key) === value);
  const basis = isStored ? highWater : await log.record({ highWater: raised, basis: highWater });
  if (!needsMarker(plan, stream, micros, highWater)) return;
  await log.mark(micros, basis);
  await log.record({ highWater: new Map([[MARKED_KEY, micros]]), basis: highWater });
}

/** The other streams that some query reads together with this one. */
export function findCompanions({ upstream }: PipelinePlan, stream: string): string[] {
  const together = [...upstream.values()].filter(({ streams }) => streams.includes(stream));
  return [...new Set(together.flatMap(({ streams }) => streams))].filter((other) => other !== stream);
}

/** Moves the watermarks to where every window that holds an event is sealed, and every join and OVER has given all its rows. */
export async function drain(plan: PipelinePlan, log: EventLog): Promise<void> {
  const all = await log.record({});
  const wanted = findDrainingWatermarks(
    plan,
    new Map(plan.streams.map(({ name }) => [name, latestEventMicros(viewHighWater(all, name))])),
  );
  for (const stream of plan.streams.filter(({ schema }) => schema.timeColumn >= 0)) {
    const highWater = viewHighWater(all, stream.name);
    const micros = atLeastStored(wanted.get(stream.name) ?? Number.NEGATIVE_INFINITY, highWater);
    await moveWatermark(plan, stream, openStreamLog(log, stream.name), highWater, micros);
  }
}

/**
 * Moves the watermarks as far as idleness allows. It also sends any marker that a crashed process left unsent. With
 * `hasGateways`, other processes take the input.
 */
export async function followClock(
  plan: PipelinePlan,
  log: EventLog,
  all: HighWaterMarks,
  clock?: Clock,
  hasGateways = false,
): Promise<void> {
  const states = plan.streams.map((stream) => {
    const highWater = viewHighWater(all, stream.name);
    const heard = clock && heardClock(clock, highWater, hasGateways);
    const isIdle = heard !== undefined && isStreamIdle(stream, highWater, heard);
    return { stream, highWater, isIdle, micros: watermarkOf(stream, highWater, heard) ?? Number.NEGATIVE_INFINITY };
  });
  for (const { stream, highWater, isIdle, micros } of states.filter((state) => state.stream.schema.timeColumn >= 0)) {
    // As a split does within a stream, an idle stream stops holding back those that it is read with.
    const companions = isIdle ? findCompanions(plan, stream.name) : [];
    const others = states.filter(
      (other) => companions.includes(other.stream.name) && other.stream.schema.timeColumn >= 0,
    );
    const active = others.filter((other) => !other.isIdle).map((other) => other.micros);
    const followed = active.length > 0 ? Math.min(...active) : Math.max(...others.map((other) => other.micros));
    await moveWatermark(
      plan,
      stream,
      openStreamLog(log, stream.name),
      highWater,
      atLeastStored(Math.max(micros, followed), highWater),
    );
  }
}

/** The least of the watermarks of the streams that have event time. Null while any of them has none. */
export function findLeastWatermark({ streams }: PipelinePlan, highWater: HighWaterMarks): number | null {
  const timed = streams.filter(({ schema }) => schema.timeColumn >= 0);
  const least = Math.min(
    ...timed.map(({ name }) => viewStream(highWater, name).get(WATERMARK_KEY) ?? Number.NEGATIVE_INFINITY),
  );
  return Number.isFinite(least) ? least : null;
}
