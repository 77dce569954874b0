import type { GroupedQuery } from '@tidemark/engine';
import {
  BEFORE_ANY_WATERMARK,
  Finisher,
  findNextStart,
  findOpening,
  firstStartAfter,
  type GroupTable,
  hasPanePerWindow,
  SessionTable,
  sealingWindowOf,
  windowEndOf,
  windowsOfPane,
} from '@tidemark/engine';
import { SessionReader, SlidingReader } from '@tidemark/execution';
import type { Frame } from '@tidemark/formats';
import type { DuckConnection, SessionPlan, WindowPlan } from '@tidemark/sql';
import type { PaneStore } from '@tidemark/store';

export interface Bounds {
  startMicros: number;
  endMicros: number;
}

export function findBounds(window: WindowPlan, startMicros: number): Bounds {
  return { startMicros: findOpening(window, startMicros), endMicros: windowEndOf(window, startMicros) };
}

export interface OpenSummary {
  count: number;
  oldest?: Bounds;
}

/** Sessions are counted as the sealer last joined them up, so those that only later events would open are left out. */
async function openSessions(store: PaneStore, query: GroupedQuery, window: SessionPlan): Promise<OpenSummary> {
  const { openCount = 0, oldest, throughMicros = BEFORE_ANY_WATERMARK } = (await store.sealProgress(query.name)) ?? {};
  const unjoined = oldest
    ? undefined
    : (await store.panes(query)).find(({ startMicros }) => startMicros >= throughMicros);
  if (!unjoined) return { count: openCount, oldest };
  const sessions = new SessionTable(query, window.gapMicros);
  sessions.absorb((await store.readPane(query, unjoined.startMicros, 'all')).table, unjoined.startMicros);
  return { count: sessions.openCount, oldest: sessions.oldest() };
}

/** The windows that hold events and have not been sealed. `first` lists up to `limit` of them, or one session. */
export async function readOpenWindows(
  store: PaneStore,
  query: GroupedQuery,
  limit = 1,
): Promise<OpenSummary & { first: Bounds[] }> {
  const window = sealingWindowOf(query);
  if (!window) return { count: 0, first: [] };
  if (window.type === 'session') {
    const sessions = await openSessions(store, query, window);
    return { ...sessions, first: sessions.oldest ? [sessions.oldest] : [] };
  }
  const panes = (await store.panes(query)).map(({ startMicros }) => startMicros);
  const toBounds = (startMicros: number): Bounds => findBounds(window, startMicros);
  if (window.type === 'tumble') {
    const first = panes.slice(0, limit).map(toBounds);
    return { count: panes.length, oldest: first[0], first };
  }
  const sealProgress = await store.sealProgress(query.name);
  let nextMicros = sealProgress ? firstStartAfter(window, sealProgress.throughMicros) : Number.NEGATIVE_INFINITY;
  const first: Bounds[] = [];
  let count = 0;
  for (const { firstMicros, lastMicros } of panes
    .map((pane) => windowsOfPane(window, pane))
    .sort((a, b) => a.firstMicros - b.firstMicros)) {
    const fromMicros = Math.max(firstMicros, nextMicros);
    if (fromMicros > lastMicros) continue;
    for (nextMicros = fromMicros; nextMicros <= lastMicros; nextMicros = findNextStart(window, nextMicros))
      if (++count <= limit) first.push(toBounds(nextMicros));
  }
  return { count, oldest: first[0], first };
}

/** What the open windows of a query in append mode would emit if they were sealed now. */
export async function openWindowRows(
  store: PaneStore,
  query: GroupedQuery,
  connection: DuckConnection,
): Promise<Frame[]> {
  const { window } = query;
  const finisher = new Finisher(query, connection);
  const [sealProgress, panes] = [await store.sealProgress(query.name), await store.panes(query)];
  if (window?.type === 'session') {
    const reader = await SessionReader.open(store, query, window);
    const { table } = await reader.with(reader.untaken(panes));
    table.takeEnded(sealProgress?.throughMicros ?? BEFORE_ANY_WATERMARK);
    return [(await finisher.sessions(table.results(table.slots()))).rows];
  }
  const frames: Frame[] = [];
  const add = async (startMicros: number, table: GroupTable): Promise<void> => {
    frames.push(await finisher.together([{ startMicros, groups: table.results() }]));
  };
  if (window?.type === 'hop' && !hasPanePerWindow(query)) {
    for await (const { startMicros, table } of new SlidingReader(store, query, window, sealProgress).until(
      panes,
      Number.POSITIVE_INFINITY,
    ))
      await add(startMicros, table);
  } else
    for (const { startMicros } of panes)
      await add(startMicros, (await store.readPane(query, startMicros, 'all')).table);
  return frames;
}
