import { type GroupedQuery, isGrouped, sealingWindowOf, windowEndOf, windowStartOf } from '@tidemark/engine';
import type { PipelinePlan, WindowPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { type Bounds, openWindowsOf } from './open-windows.ts';
import { isoOf } from './watermark-report.ts';

const MAX_OPEN = 64;
const MAX_SEALED = 12;

export interface WindowBounds {
  start: string;
  end: string;
}

/** A query's windows on each side of the watermark, oldest first. */
export interface WindowStrip {
  query: string;
  /** The latest, whether or not they had events. None for sessions, which leave no bounds behind. */
  sealed: WindowBounds[];
  /** The oldest of those with events. Of sessions, only one. */
  open: WindowBounds[];
  open_count: number;
}

function sealedThrough(window: WindowPlan, micros: number): Bounds[] {
  if (window.type === 'session' || !Number.isFinite(micros)) return [];
  const sealed: Bounds[] = [];
  let startMicros =
    window.type === 'hop'
      ? windowStartOf(window, micros - window.sizeMicros)
      : windowStartOf(window, windowStartOf(window, micros) - 1);
  while (sealed.length < MAX_SEALED) {
    sealed.unshift({ startMicros, endMicros: windowEndOf(window, startMicros) });
    startMicros = windowStartOf(window, startMicros - 1);
  }
  return sealed;
}

function shown({ startMicros, endMicros }: Bounds): WindowBounds {
  return { start: isoOf(startMicros) ?? '', end: isoOf(endMicros) ?? '' };
}

async function stripOf(store: Store, query: GroupedQuery, window: WindowPlan, micros: number): Promise<WindowStrip> {
  const { count, oldest, first } = await openWindowsOf(store, query, MAX_OPEN);
  // A window that the watermark has passed is open until the sealer has emitted it.
  const throughMicros = Math.min(micros, oldest ? oldest.endMicros - 1 : micros);
  return {
    query: query.name,
    sealed: sealedThrough(window, throughMicros).map(shown),
    open: first.map(shown),
    open_count: count,
  };
}

export async function windowStrips(plan: PipelinePlan, store: Store): Promise<WindowStrip[]> {
  const marks = (await store.progress()).map(({ watermarkMicros }) => watermarkMicros ?? Number.NEGATIVE_INFINITY);
  const strips = plan.queries.filter(isGrouped).flatMap((query) => {
    const window = sealingWindowOf(query);
    return window ? [stripOf(store, query, window, Math.min(...marks))] : [];
  });
  return Promise.all(strips);
}
