import type { QueryOutline } from '@tidemark/api';
import type { WindowBounds } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { buildPath, type Live } from '../data/client.ts';
import { useOnScreen } from '../data/use-on-screen.ts';
import { usePoll } from '../data/use-poll.ts';
import { counted, parseMs, sentence, whole } from '../format.ts';
import { Choice, Empty, Notice, Panel, Prose } from '../parts/basics.tsx';
import { parseExactly, type Row, type RowPage, toText } from './rows.ts';
import { chooseOrder, chooseShape, type Shape, windowLabel } from './shape.ts';
import { CHARTS, Table } from './views.tsx';

const EVERY_MS = 3000;
const MAX_ROWS = 60;
const VIEWS = ['chart', 'table'] as const;
const SOURCES = { store: 'the store', redis: 'Redis', postgres: 'Postgres' };

function describeExtent({ rows, total, complete, source }: RowPage): string {
  const count = Number(total.text);
  const extent = `${rows.length < count ? `${whole(rows.length)} of ` : ''}${counted(count, 'row')}`;
  return `${extent} from ${SOURCES[source]}${complete ? '' : ', which may not have all'}`;
}

/** Sessions end in no fixed order, so their bounds do not tell. */
function isOpen(row: Row, { window }: QueryOutline, { time }: Shape, oldest?: WindowBounds): boolean {
  if (!time || !oldest || window?.type === 'session') return false;
  return Date.parse(toText(row[time.name])) >= parseMs(time.role === 'window_end' ? oldest.end : oldest.start);
}

export function Result(props: Live & { query: QueryOutline; oldestOpen?: WindowBounds }): VNode {
  const { client, pipeline, isOffline, query, oldestOpen } = props;
  const shape = chooseShape(query);
  const [element, isOnScreen] = useOnScreen();
  const [view, setView] = useState<(typeof VIEWS)[number]>('chart');
  // Open sliding windows and sessions can be many, and each is put together for the asking.
  const [addsOpen, setAddsOpen] = useState(query.has_open_rows && query.window?.type === 'tumble');
  const order = chooseOrder(query, shape);
  const search = new URLSearchParams({ limit: `${MAX_ROWS}`, open: `${addsOpen}`, ...(order && { order }) });
  const path = `${buildPath(pipeline, 'queries', query.name, 'rows')}?${search}`;
  const { value: page, failure } = usePoll(path, () => client.get<RowPage>(path, parseExactly), {
    everyMs: EVERY_MS,
    isPaused: isOffline || !isOnScreen,
  });
  const isOneRow = shape.chart !== 'figures' || page?.rows.length === 1;
  const View = shape.chart && view === 'chart' && isOneRow ? CHARTS[shape.chart] : Table;
  return (
    <Panel
      title={query.name}
      kind={isOffline || (failure && page) ? 'result outdated' : 'result'}
      note={query.window ? windowLabel(query.window) : `${query.mode} mode`}
      element={element}
      tools={shape.chart && <Choice label="View" options={VIEWS} value={view} onChange={setView} />}
    >
      {page?.fallback_reason && !failure && (
        <Notice tone="warn">
          <b>Read from {SOURCES[page.source]} instead.</b> <Prose text={sentence(page.fallback_reason)} />
        </Notice>
      )}
      {page?.incomplete_reason && !failure && (
        <Notice tone="warn">
          <b>Some rows are missing.</b> <Prose text={page.incomplete_reason} />
        </Notice>
      )}
      {failure && !isOffline && (
        <Notice tone="bad">
          <Prose text={sentence(failure.message)} />
        </Notice>
      )}
      {!page && <Empty title={failure || isOffline ? 'No rows to show' : 'Loading…'} />}
      {page?.rows.length === 0 && page.complete && (
        <Empty title="No rows yet">
          {query.has_open_rows && !addsOpen ? 'They appear when a window is sealed.' : 'They appear as events come.'}
        </Empty>
      )}
      {page && page.rows.length > 0 && (
        <View query={query} shape={shape} rows={page.rows} isOpen={(row) => isOpen(row, query, shape, oldestOpen)} />
      )}
      <div class="foot">
        <span>{page && describeExtent(page)}</span>
        {query.has_open_rows && (
          <label>
            <input type="checkbox" checked={addsOpen} onChange={() => setAddsOpen(!addsOpen)} /> Open windows
          </label>
        )}
      </div>
    </Panel>
  );
}
