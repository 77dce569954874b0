import type { Outline } from '@tidemark/api';
import type { PipelineStatus } from '@tidemark/inspection';
import type { VNode } from 'preact';
import type { Hold } from '../data/hold.ts';
import { counted, formatAgo, formatClock, formatDate, formatSpan, NONE, parseMs } from '../format.ts';
import { Prose } from '../parts/basics.tsx';

interface VerdictProps {
  outline: Outline;
  status: PipelineStatus;
  hold: Hold;
  nowMs: number;
}

function Fact({ name, value, note }: { name: string; value: string; note: string }): VNode {
  return (
    <div>
      <dt>{name}</dt>
      <dd>{value}</dd>
      <dd class="note">{note}</dd>
    </div>
  );
}

export function Verdict({ outline, status, hold, nowMs }: VerdictProps): VNode {
  const { sinks } = status;
  const { watermark, window, split } = hold;
  const toGoMs = window && watermark ? parseMs(window.end) - parseMs(watermark) : undefined;
  const failing = sinks.filter(({ error }) => error !== null);
  return (
    <section class={`verdict ${hold.tone}`} aria-label="What holds the oldest window open">
      <div>
        <h1>{hold.headline}</h1>
        <p>
          <Prose text={hold.detail} />
        </p>
        {failing.length > 0 && (
          <p class="notice bad">
            Results are not reaching {failing[0].target}
            {failing.length > 1 && ` and ${counted(failing.length - 1, 'other sink')}`}. See Sinks, below.
          </p>
        )}
      </div>
      {outline.time && (watermark || window) && (
        <dl>
          <Fact
            name="Watermark"
            value={watermark ? formatClock(watermark) : NONE}
            note={watermark ? formatDate(watermark) : 'not set yet'}
          />
          {window && (
            <Fact
              name="Oldest window ends"
              value={formatClock(window.end)}
              note={
                toGoMs === undefined ? formatDate(window.end) : toGoMs > 0 ? `${formatSpan(toGoMs)} to go` : 'reached'
              }
            />
          )}
          {split && <Fact name="Split’s last input" value={formatAgo(split.last_input_at, nowMs)} note={split.split} />}
        </dl>
      )}
    </section>
  );
}
