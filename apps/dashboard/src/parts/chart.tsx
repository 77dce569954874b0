import type { VNode } from 'preact';
import { useContext, useEffect, useRef, useState } from 'preact/hooks';
import UPlot from 'uplot';
import { formatInstant, NONE, TICK_STEPS_MS, tickLabel, toIso } from '../format.ts';
import { ThemeContext } from '../theme.ts';

/** A line that has only just begun grows in from the right. */
const MIN_SPAN_MS = 30_000;

export interface Line {
  label: string;
  values: (number | null)[];
  /** Exact values for the legend, where a double would round them. */
  texts?: string[];
}

interface ChartProps {
  label: string;
  timesMs: number[];
  lines: Line[];
  format(value: number): string;
  height: number;
  /** Round distances between the ticks of the values, if they are not decimal. */
  steps?: number[];
  /** The points from this index on may still change, and are dashed. */
  openFrom?: number;
}

function buildOptions(box: HTMLElement, { lines, format, height, steps }: ChartProps): UPlot.Options {
  const style = getComputedStyle(box);
  const colour = (name: string): string => style.getPropertyValue(`--${name}`).trim();
  const axis = { stroke: colour('muted'), font: `11px ${style.fontFamily}`, ticks: { show: false } };
  const series = lines.flatMap((_, index): UPlot.Series[] => {
    const stroke = colour(`line-${index}`);
    const isSparse = (plot: UPlot): boolean => plot.data[0].length < 4;
    return [
      {
        stroke,
        width: 2,
        fill: lines.length === 1 ? `${stroke}22` : undefined,
        points: { show: isSparse, fill: stroke },
      },
      { stroke, width: 1.5, dash: [4, 4], points: { show: true, size: 6, fill: colour('panel') } },
    ];
  });
  return {
    width: box.clientWidth,
    height,
    padding: [10, 26, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    scales: {
      x: { time: false, range: (_, min, max) => [Math.min(min, max - MIN_SPAN_MS), max] },
      y: { range: (_, min, max) => [Math.min(0, min * 1.1), Math.max(max * 1.2, steps?.[0] ?? 0) || 1] },
    },
    axes: [
      {
        ...axis,
        size: 26,
        space: 80,
        incrs: TICK_STEPS_MS,
        grid: { show: false },
        values: (_, ticks, _axis, _space, stepMs) => ticks.map((ms) => tickLabel(ms, stepMs)),
      },
      {
        ...axis,
        size: 56,
        space: 26,
        ...(steps && { incrs: steps }),
        grid: { stroke: colour('rule'), width: 1 },
        values: (_, ticks) => ticks.map(format),
      },
    ],
    series: [{}, ...series],
  };
}

function toData({ timesMs, lines, openFrom = Number.POSITIVE_INFINITY }: ChartProps): UPlot.AlignedData {
  const halves = lines.flatMap(({ values }) => [
    values.map((value, index) => (index < openFrom ? value : null)),
    values.map((value, index) => (index >= openFrom - 1 && openFrom < values.length ? value : null)),
  ]);
  return [timesMs, ...halves];
}

/** Lines over time. The legend gives the values under the pointer, or else the latest. */
export function Chart(props: ChartProps): VNode {
  const { label, timesMs, lines, format, height } = props;
  const box = useRef<HTMLDivElement>(null);
  const plot = useRef<UPlot>();
  const [pointed, setPointed] = useState<number | null>(null);
  const theme = useContext(ThemeContext);

  // A canvas does not follow the style sheet, so a new theme needs a new plot.
  useEffect(() => {
    const element = box.current;
    if (!element) return undefined;
    const hooks = { setCursor: [({ cursor }: UPlot) => setPointed(cursor.idx ?? null)] };
    const made = new UPlot({ ...buildOptions(element, props), hooks }, toData(props), element);
    const observer = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height }));
    observer.observe(element);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [theme, lines.length]);
  useEffect(() => plot.current?.setData(toData(props)), [timesMs, lines]);

  const index = Math.min(pointed ?? timesMs.length, timesMs.length - 1);
  return (
    <figure class="chart">
      <figcaption>
        {lines.map(({ label: name, values, texts }, line) => (
          <span key={name} class={`key line-${line}`}>
            {name} <b>{texts?.[index] ?? (values[index] == null ? NONE : format(values[index]))}</b>
          </span>
        ))}
        {pointed !== null && <span class="when">{formatInstant(toIso(timesMs[index])).replace(/\.\d+$/, '')}</span>}
      </figcaption>
      <div ref={box} role="img" aria-label={label} style={{ height }} />
    </figure>
  );
}
