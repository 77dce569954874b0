import type { Summary } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { computeTrend, type History } from '../data/history.ts';
import { brief, counted, DAY_MS, formatSize, formatSpan, TICK_STEPS_MS, whole } from '../format.ts';
import { Empty, Panel } from '../parts/basics.tsx';
import { Chart, type Line } from '../parts/chart.tsx';

const HEIGHT = 112;
const SIZE_STEPS = Array.from({ length: 32 }, (_, power) => 1024 * 2 ** power);
const SPAN_STEPS = TICK_STEPS_MS.filter((ms) => ms >= 500);

export function Trends({ history, totals, hasTime }: { history: History; totals: Summary; hasTime: boolean }): VNode {
  const { timesMs, rates, backlogs, eventLags, clockLags } = useMemo(() => computeTrend(history), [history]);
  const chart = (label: string, lines: Line[], format: (value: number) => string, steps?: number[]): VNode =>
    lines[0].values.some((value) => value !== null) ? (
      <Chart label={label} timesMs={timesMs} lines={lines} format={format} steps={steps} height={HEIGHT} />
    ) : (
      <Empty title="Nothing to plot yet" />
    );
  const dropped = [
    totals.duplicates > 0 && counted(totals.duplicates, 'duplicate'),
    totals.blocked > 0 && `${whole(totals.blocked)} blocked`,
  ].filter(Boolean);
  // When old events are replayed, the distance to the clock would flatten the line that matters.
  const clockLagMs = clockLags.at(-1) ?? 0;
  const isReplay = clockLagMs > DAY_MS;
  const lags = [
    { label: 'Behind newest event', values: eventLags },
    ...(isReplay ? [] : [{ label: 'Behind clock', values: clockLags }]),
  ];
  return (
    <div class="grid">
      <Panel title="Throughput" note={[counted(totals.events, 'event'), ...dropped].join(' · ')}>
        {chart('Events a second over time', [{ label: 'Events a second', values: rates }], brief)}
      </Panel>
      {hasTime && (
        <Panel title="Watermark lag" note={isReplay && `${formatSpan(clockLagMs)} behind the clock`}>
          {chart('Watermark lag over time', lags, formatSpan, SPAN_STEPS)}
        </Panel>
      )}
      <Panel title="Backlog">
        {chart('Backlog over time', [{ label: 'Waiting for workers', values: backlogs }], formatSize, SIZE_STEPS)}
      </Panel>
    </div>
  );
}
