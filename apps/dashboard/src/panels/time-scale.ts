import type { Outline } from '@tidemark/api';
import type { PipelineStatus, WindowStrip } from '@tidemark/inspection';
import type { Hold } from '../data/hold.ts';
import { DAY_MS, parseMs, TICK_STEPS_MS } from '../format.ts';

const STEPS_BEHIND = 4;
/** Beyond this many windows each would be a sliver, so a split that is further ahead runs off the edge. */
const MAX_STEPS_AHEAD = 30;
const MAX_TICKS = 8;

/** The stretch of event time that the timeline shows: the watermark, and the window that it must reach next. */
export class TimeScale {
  readonly fromMs: number;
  readonly toMs: number;
  readonly tickMs: number;

  constructor(
    { time }: Outline,
    { splits }: PipelineStatus,
    strips: readonly WindowStrip[],
    { window, watermark }: Hold,
  ) {
    const windowed = strips.find(({ query }) => !window || query === window.query);
    const stepMs = windowed?.window.step_ms ?? Math.max(10_000, time?.delay_ms ?? 0);
    const newestMs = Math.max(...splits.map((split) => parseMs(split.max_event_time)));
    const anchors = [parseMs(watermark), parseMs(window?.end ?? null)].filter(Number.isFinite);
    if (anchors.length === 0) anchors.push(Number.isFinite(newestMs) ? newestMs : 0);
    const [earliestMs, latestMs] = [Math.min(...anchors), Math.max(...anchors)];
    const aheadMs = Math.min(Math.max(latestMs, newestMs), latestMs + MAX_STEPS_AHEAD * stepMs);
    // In whole steps, so that the picture holds still while the watermark crosses a window.
    this.fromMs = (Math.floor(earliestMs / stepMs) - STEPS_BEHIND) * stepMs;
    this.toMs = (Math.floor(Math.max(aheadMs, latestMs) / stepMs) + 1) * stepMs;
    this.tickMs = TICK_STEPS_MS.find((ms) => (this.toMs - this.fromMs) / ms <= MAX_TICKS) ?? 365_000 * DAY_MS;
  }

  /** From the left edge, and never beyond either edge. */
  toPercent(ms: number): number {
    return Math.min(100, Math.max(0, (100 * (ms - this.fromMs)) / (this.toMs - this.fromMs)));
  }

  place(fromMs: number, toMs: number): { left: string; width: string } {
    return { left: `${this.toPercent(fromMs)}%`, width: `${this.toPercent(toMs) - this.toPercent(fromMs)}%` };
  }

  ticks(): number[] {
    const ticks: number[] = [];
    for (let ms = (Math.floor(this.fromMs / this.tickMs) + 1) * this.tickMs; ms < this.toMs; ms += this.tickMs)
      ticks.push(ms);
    return ticks;
  }
}
