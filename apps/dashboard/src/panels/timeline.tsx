import type { Outline, WindowOutline } from '@tidemark/api';
import type { PipelineStatus, SplitStatus, WindowBounds, WindowStrip } from '@tidemark/inspection';
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import { type Hold, slowestFirst } from '../data/hold.ts';
import { agoOf, clockOf, counted, instantOf, msOf, spanOf, tickLabel, whole } from '../format.ts';
import { windowLabel } from '../results/shape.ts';
import { TimeScale } from './time-scale.ts';

const FEW_SPLITS = 5;

interface Drawn {
  scale: TimeScale;
  hold: Hold;
  watermarkMs: number;
}

interface LaneProps {
  name: string;
  about: string;
  note: string;
  kind: string;
  children: ComponentChildren;
}

function Lane({ name, about, note, kind, children }: LaneProps): VNode {
  return (
    <li class={`lane ${kind}`}>
      <span class="name" title={name}>
        <b>
          <bdi>{name}</bdi>
        </b>{' '}
        <small>{about}</small>
      </span>
      <span class="track">{children}</span>
      <span class="note">{note}</span>
    </li>
  );
}

function WindowLane({
  strip,
  window,
  scale,
  hold,
  watermarkMs,
}: Drawn & { strip: WindowStrip; window: WindowOutline }): VNode {
  const cell = (state: string, { start, end }: WindowBounds): VNode | null => {
    // Sliding windows overlap, so each is drawn as its last slide.
    const fromMs = window.type === 'hop' ? msOf(end) - window.step_ms : msOf(start);
    if (msOf(end) <= scale.fromMs || fromMs >= scale.toMs) return null;
    const isNext = state === 'open' && end === hold.window?.end;
    return (
      <span
        key={start}
        class={`cell ${state}${isNext ? ' next' : ''}`}
        style={scale.place(fromMs, msOf(end))}
        title={`${instantOf(start)} to ${instantOf(end)}, ${state}`}
      >
        <span>{state}</span>
      </span>
    );
  };
  const sealedUntilMs = Math.min(watermarkMs, strip.open[0] ? msOf(strip.open[0].start) : watermarkMs);
  return (
    <Lane name={strip.query} about={windowLabel(window)} note={`${whole(strip.open_count)} open`} kind="windows">
      {window.type === 'session' && sealedUntilMs > scale.fromMs && (
        <span class="cell sealed" style={scale.place(scale.fromMs, sealedUntilMs)} title="Earlier sessions, sealed">
          <span>sealed</span>
        </span>
      )}
      {strip.sealed.map((bounds) => cell('sealed', bounds))}
      {strip.open.map((bounds) => cell('open', bounds))}
    </Lane>
  );
}

function standingOf(split: SplitStatus, { hold, watermarkMs }: Drawn, nowMs: number): string {
  if (split.state === 'empty') return 'no events yet';
  if (split.state === 'idle') return `idle, input ${agoOf(split.last_input_at, nowMs)}`;
  if (split === hold.split) return 'holds the watermark';
  const aheadMs = msOf(split.watermark) - watermarkMs;
  return Number.isFinite(aheadMs) && aheadMs > 0 ? `${spanOf(aheadMs)} ahead` : 'active';
}

function SplitLane({ split, nowMs, ...drawn }: Drawn & { split: SplitStatus; nowMs: number }): VNode {
  const { scale, hold } = drawn;
  const [markMs, newestMs] = [msOf(split.watermark), msOf(split.max_event_time)];
  const kind = `split ${split.state}${split === hold.split ? ' holder' : ''}`;
  return (
    <Lane name={split.split} about="split" note={standingOf(split, drawn, nowMs)} kind={kind}>
      {split.watermark && (
        <span
          class="reach"
          style={scale.place(scale.fromMs, markMs)}
          title={`Watermark ${instantOf(split.watermark)}`}
        />
      )}
      {split.max_event_time && (
        <span
          class={newestMs > scale.toMs ? 'delay beyond' : 'delay'}
          style={scale.place(markMs, newestMs)}
          title={`Newest event ${instantOf(split.max_event_time)}`}
        />
      )}
    </Lane>
  );
}

interface TimelineProps {
  outline: Outline;
  status: PipelineStatus;
  strips: WindowStrip[];
  hold: Hold;
  nowMs: number;
}

export function Timeline({ outline, status, strips, hold, nowMs }: TimelineProps): VNode | null {
  const [showsAll, setShowsAll] = useState(false);
  const { watermark } = status;
  if (!outline.time || !(watermark || hold.window)) return null;
  const scale = new TimeScale(outline, status, hold);
  const drawn = { scale, hold, watermarkMs: msOf(watermark) };
  const splits = slowestFirst(status.splits);
  const leftOf = (ms: number): { left: string } => ({ left: `${scale.percentOf(ms)}%` });
  return (
    <section class={`timeline ${hold.tone}`} aria-label="Watermark timeline">
      <div class="lanes">
        <ul>
          {strips.map((strip) => {
            const window = outline.queries.find(({ name }) => name === strip.query)?.window;
            return window && <WindowLane key={strip.query} strip={strip} window={window} {...drawn} />;
          })}
          {(showsAll ? splits : splits.slice(0, FEW_SPLITS)).map((split) => (
            <SplitLane key={split.split} split={split} nowMs={nowMs} {...drawn} />
          ))}
        </ul>
        <div class="overlay" aria-hidden="true">
          {scale.ticks().map((ms) => (
            <span key={ms} class="tick" style={leftOf(ms)}>
              {tickLabel(ms, scale.tickMs)}
            </span>
          ))}
          {watermark && (
            <span class="mark" style={leftOf(drawn.watermarkMs)}>
              <b>Watermark {clockOf(watermark)}</b>
            </span>
          )}
        </div>
      </div>
      <div class="legend">
        <span class="key sealed">Sealed</span>
        <span class="key next">Next to be sealed</span>
        <span class="key open">Open</span>
        <span class="key delay">
          A split’s newest event{outline.time.delay_ms > 0 && `, ${spanOf(outline.time.delay_ms)} past its watermark`}
        </span>
        {splits.length > FEW_SPLITS && (
          <button type="button" aria-expanded={showsAll} onClick={() => setShowsAll(!showsAll)}>
            {showsAll ? `Show the slowest ${FEW_SPLITS}` : `Show all ${counted(splits.length, 'split')}`}
          </button>
        )}
      </div>
    </section>
  );
}
