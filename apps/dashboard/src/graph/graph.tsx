import type { OperatorStatus } from '@tidemark/inspection';
import type { VNode } from 'preact';
import type { Hold } from '../data/hold.ts';
import { useWidth } from '../data/use-width.ts';
import { brief, counted, formatClock, formatInstant, formatSize } from '../format.ts';
import { Panel, Scroller } from '../parts/basics.tsx';
import { Drawing, NODE_HEIGHT } from './drawing.ts';
import type { Edge } from './layout.ts';

const PADDING = 9;
/** SVG does not cut text short, so it is cut by a generous guess at a letter's width. */
const LETTER_WIDTHS = { name: 7.4, note: 5.8 };

/** The end of an id tells it from the others of its query, so the middle goes. */
function shorten(text: string, length: number): string {
  return text.length <= length ? text : `${text.slice(0, length - 5)}…${text.slice(-4)}`;
}

function describeWait({ held_by: hold }: OperatorStatus): string {
  if (!hold) return '';
  if (hold.cause === 'stream') return `waits for ${hold.stream}`;
  return hold.cause === 'partition' ? `waits for partition ${hold.partition}` : 'waits for the sealer';
}

function Operator({ operator, drawing }: { operator: OperatorStatus; drawing: Drawing }): VNode {
  const { id, type, name, label, rows, state_bytes: bytes, watermark, held_by: hold } = operator;
  const room = drawing.nodeWidth - 2 * PADDING;
  const notes = [
    ['label', label],
    ['figures', `${brief(rows)} ${rows === 1 ? 'row' : 'rows'}${bytes === null ? '' : ` · ${formatSize(bytes)}`}`],
    ['figures', watermark ? `watermark ${formatClock(watermark)}` : 'no watermark'],
    ['wait', describeWait(operator)],
  ];
  const details = [
    `${name}: ${label}, ${counted(rows, 'row')} taken`,
    ...(watermark ? [`Watermark ${formatInstant(watermark)}`] : []),
    ...(hold ? [`It waits because ${hold.reason}`] : []),
  ];
  const kind = type === 'stream' ? 'stream' : bytes === null ? 'stateless' : 'stateful';
  const top = hold ? 16 : 23;
  return (
    <g class={`operator ${kind}`} data-operator={id} transform={`translate(${drawing.findCorner(id)})`}>
      <title>{details.join('\n')}</title>
      <rect width={drawing.nodeWidth} height={NODE_HEIGHT} rx={7} />
      <text class="name" x={PADDING} y={top}>
        {shorten(name, Math.floor(room / LETTER_WIDTHS.name))}
      </text>
      {notes.map(([role, text], line) => (
        <text key={line} class={role} x={PADDING} y={top + 14.5 * (line + 1)}>
          {shorten(text, Math.floor(room / LETTER_WIDTHS.note))}
        </text>
      ))}
    </g>
  );
}

/** Whether the edge is on the way from a waiting operator to what it waits for. */
function isHolding({ from, to }: Edge, operators: readonly OperatorStatus[]): boolean {
  return operators.some(({ id, held_by: hold }) =>
    hold?.path.some((input, index) => input === from && (hold.path[index - 1] ?? id) === to),
  );
}

export function Graph({ operators, hold }: { operators: OperatorStatus[]; hold: Hold }): VNode {
  const [element, availableWidth] = useWidth();
  const drawing = new Drawing(operators, availableWidth);
  const tone = hold.tone === 'warn' || hold.tone === 'bad' ? hold.tone : 'line-0';
  const edges = drawing.layout.edges.map((edge) => ({ ...edge, holds: isHolding(edge, operators) }));
  return (
    <Panel title="Operators" kind={`graph ${tone}`} tools={<span class="key holds">Holds an operator back</span>}>
      <div ref={element}>
        <Scroller label="Graph of operators">
          <svg width={drawing.width} height={drawing.height}>
            <title>Rows flow from the streams to the queries</title>
            {edges
              .toSorted((a, b) => Number(a.holds) - Number(b.holds))
              .map((edge) => (
                <path
                  key={`${edge.to}<${edge.port}`}
                  class={edge.holds ? 'edge holds' : 'edge'}
                  data-from={edge.from}
                  data-to={edge.to}
                  d={drawing.traceEdge(edge)}
                />
              ))}
            {operators.map((operator) => (
              <Operator key={operator.id} operator={operator} drawing={drawing} />
            ))}
          </svg>
        </Scroller>
      </div>
    </Panel>
  );
}
