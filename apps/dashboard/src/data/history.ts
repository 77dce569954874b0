import type { Reading } from '@tidemark/api';
import { buildPath, type Client } from './client.ts';

const KEPT_MS = 15 * 60_000;
/** Files arrive in bursts, so a rate over one interval would only show whether it caught one more. */
const RATE_READINGS = 3;

export interface History {
  now: string;
  interval_ms: number;
  readings: Reading[];
  /** How far the server's clock is ahead of the browser's. */
  skewMs: number;
}

/** Fetches only the readings that `last` lacks. */
export async function loadHistory(client: Client, pipeline: string, last?: History): Promise<History> {
  const after = last?.readings.at(-1)?.at;
  const query = after ? `?${new URLSearchParams({ after })}` : '';
  const reply = await client.get<Omit<History, 'skewMs'>>(buildPath(pipeline, 'history') + query);
  const readings = [...(last?.readings ?? []), ...reply.readings];
  return {
    ...reply,
    skewMs: Date.parse(reply.now) - Date.now(),
    readings: readings.filter(({ at }) => Date.parse(reply.now) - Date.parse(at) <= KEPT_MS),
  };
}

export interface Trend {
  timesMs: number[];
  rates: (number | null)[];
  backlogs: (number | null)[];
  /** From the newest event back to the watermark, and from the clock back to it. */
  eventLags: (number | null)[];
  clockLags: (number | null)[];
}

const between = (from: string | null, to: string | null): number | null =>
  from && to ? Math.max(0, Date.parse(to) - Date.parse(from)) : null;

/** Where readings are missing, or the count went back after a restore, the lines break. */
export function computeTrend({ readings, interval_ms: intervalMs }: History): Trend {
  const trend: Trend = { timesMs: [], rates: [], backlogs: [], eventLags: [], clockLags: [] };
  let unbrokenFrom = 0;
  for (const [index, { at, events, backlog_bytes: backlog, watermark, max_event_time: newest }] of readings.entries()) {
    const previous = readings[index - 1];
    if (previous && ((between(previous.at, at) ?? 0) > 5 * intervalMs || events < previous.events)) {
      unbrokenFrom = index;
      trend.timesMs.push(Date.parse(previous.at) + 1);
      for (const line of [trend.rates, trend.backlogs, trend.eventLags, trend.clockLags]) line.push(null);
    }
    const base = readings[Math.max(unbrokenFrom, index - RATE_READINGS)];
    const spanMs = between(base.at, at);
    trend.timesMs.push(Date.parse(at));
    trend.rates.push(spanMs ? ((events - base.events) * 1000) / spanMs : null);
    trend.backlogs.push(backlog);
    trend.eventLags.push(between(watermark, newest));
    trend.clockLags.push(between(watermark, at));
  }
  return trend;
}
