// The arithmetic of windows. Before it merges with others, an event's session runs from its time for the gap.

import { floorTo } from '@tidemark/common';
import type { TimeConfig } from '@tidemark/pipeline';
import type { QueryPlan, WindowPlan } from '@tidemark/sql';
import { LocalWindows } from './local-windows.ts';

const localWindows = new Map<string, LocalWindows>();

function localWindowsOf(window: WindowPlan): LocalWindows | undefined {
  if (window.type !== 'tumble' || window.zone === undefined) return undefined;
  const key = `${window.zone} ${window.sizeMicros}`;
  const local = localWindows.get(key) ?? new LocalWindows(window.zone, window.sizeMicros);
  localWindows.set(key, local);
  return local;
}

/** The start of the last window that holds this time. */
export function windowStartOf(window: WindowPlan, micros: number): number {
  if (window.type === 'session') return micros;
  if (window.type === 'hop') return floorTo(micros, window.slideMicros);
  return localWindowsOf(window)?.boundsOf(micros)[0] ?? floorTo(micros, window.sizeMicros);
}

/** A session's end follows from its last event's time, and not from its start. */
export function windowEndOf(window: WindowPlan, startMicros: number): number {
  if (window.type === 'session') return startMicros + window.gapMicros;
  return localWindowsOf(window)?.boundsOf(startMicros)[1] ?? startMicros + window.sizeMicros;
}

export function startOfWindowEndingAt(window: WindowPlan, endMicros: number): number {
  return window.type === 'hop' ? endMicros - window.sizeMicros : windowStartOf(window, endMicros - 1);
}

/** The start of the first window that ends after this time. */
export function firstStartAfter(window: WindowPlan, micros: number): number {
  if (window.type === 'session') return micros - window.gapMicros + 1;
  if (window.type === 'tumble') return windowStartOf(window, micros);
  return floorTo(micros - window.sizeMicros, window.slideMicros) + window.slideMicros;
}

/** The query's window, if the watermark seals it. Complete mode keeps every window open. */
export function sealingWindowOf(query: QueryPlan): WindowPlan | undefined {
  return query.mode === 'complete' ? undefined : query.window;
}

/** The start of the first window that is still open. An event whose last window starts earlier is late. */
export function firstOpenStart(query: QueryPlan, watermarkMicros: number | null): number {
  const window = sealingWindowOf(query);
  return window && watermarkMicros !== null ? firstStartAfter(window, watermarkMicros) : Number.NEGATIVE_INFINITY;
}

/** The earliest event time that is not late for the query. */
export function earliestOnTime(query: QueryPlan, rule: TimeConfig['late'], watermarkMicros: number | null): number {
  const isStrict = rule === 'event' && watermarkMicros !== null && sealingWindowOf(query) !== undefined;
  return isStrict ? watermarkMicros + 1 : firstOpenStart(query, watermarkMicros);
}

/** The least value in the query's window column of a row whose window ends after this time. */
export function leastWindowValueAfter({ window, origins, windowColumn = -1 }: QueryPlan, endMicros: number): number {
  return window && origins[windowColumn]?.from === 'window_start' ? firstStartAfter(window, endMicros) : endMicros + 1;
}
