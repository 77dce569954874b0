// The arithmetic of windows. Before it merges with others, an event's session runs from its time for the gap.
//
// A window is known by its start. Cumulative windows share theirs, so each is known by the start of its last step, and
// that is its "start" here and in the stores. `findOpening` gives the one that users see.

import type { TimeConfig } from '@tidemark/pipeline';
// Not from the package's index, which would load DuckDB into each aggregating thread.
import { type HopPlan, isCumulative, type QueryPlan, type TumblePlan, type WindowPlan } from '@tidemark/sql/plan-types';
import { oncePerPlan } from '../once-per-plan.ts';
import { type Grid, makeGrid } from './grid.ts';

type AlignedPlan = TumblePlan | HopPlan;

/** The tumbling windows from each of these windows' starts to the next. */
export const findSteps = oncePerPlan(
  ({ slideMicros, slideMonths, zone, originMicros }: HopPlan): TumblePlan => ({
    type: 'tumble',
    sizeMicros: slideMicros,
    months: slideMonths,
    zone,
    originMicros,
  }),
);

const findSizeGrid = oncePerPlan((window: AlignedPlan) => makeGrid({ ...window, type: 'tumble' }));

/** The grid whose edges are the windows' starts. */
export function findStartGrid(window: AlignedPlan): Grid {
  return findSizeGrid(window.type === 'hop' ? findSteps(window) : window);
}

/** Whether every window has the same length. */
export function isEven(window: AlignedPlan): boolean {
  return window.zone === undefined && window.months === undefined && !isCumulative(window);
}

/** How many steps a window runs for from its start, where it is not even. */
function countSteps(window: AlignedPlan): number {
  return window.type === 'hop' && !window.isCumulative ? window.sizeMicros / window.slideMicros : 1;
}

function moveBySteps(grid: Grid, micros: number, steps: number): number {
  return grid.edge(grid.indexAt(micros) + steps);
}

/** The latest start of a window at or before this time. */
export function windowStartOf(window: WindowPlan, micros: number): number {
  return window.type === 'session' ? micros : moveBySteps(findStartGrid(window), micros, 0);
}

/** The earliest start of a window after this time. */
export function findNextStart(window: AlignedPlan, micros: number): number {
  return moveBySteps(findStartGrid(window), micros, 1);
}

/** The start of the last window that holds this time. */
export function findLastStart(window: WindowPlan, micros: number): number {
  return windowStartOf(window, isCumulative(window) ? moveBySteps(findSizeGrid(window), micros, 1) - 1 : micros);
}

/** The earliest time that the window holds. */
export function findOpening(window: WindowPlan, startMicros: number): number {
  return isCumulative(window) ? moveBySteps(findSizeGrid(window), startMicros, 0) : startMicros;
}

/** A session's end follows from its last event's time, and not from its start. */
export function windowEndOf(window: WindowPlan, startMicros: number): number {
  if (window.type === 'session') return startMicros + window.gapMicros;
  return isEven(window)
    ? startMicros + window.sizeMicros
    : moveBySteps(findStartGrid(window), startMicros, countSteps(window));
}

export function startOfWindowEndingAt(window: WindowPlan, endMicros: number): number {
  return window.type === 'session' ? endMicros - 1 : firstStartAfter(window, endMicros - 1);
}

/** The start of the first window that ends after this time. */
export function firstStartAfter(window: WindowPlan, micros: number): number {
  if (window.type === 'session') return micros - window.gapMicros + 1;
  if (isEven(window)) return findNextStart(window, micros - window.sizeMicros);
  return moveBySteps(findStartGrid(window), micros, 1 - countSteps(window));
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
  const window = sealingWindowOf(query);
  if (!window || watermarkMicros === null) return Number.NEGATIVE_INFINITY;
  return rule === 'event' ? watermarkMicros + 1 : findOpening(window, firstStartAfter(window, watermarkMicros));
}

/** The least value in the query's window column of a row whose window ends after this time. */
export function leastWindowValueAfter({ window, origins, windowColumn = -1 }: QueryPlan, endMicros: number): number {
  return window && origins[windowColumn]?.from === 'window_start' ? firstStartAfter(window, endMicros) : endMicros + 1;
}
