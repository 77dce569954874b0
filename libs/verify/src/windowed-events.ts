// Gives archived events their windows, with none of the engine's code.

import { MICROS_PER_DAY, MICROS_PER_HOUR } from '@tidemark/common';
import { FrameBuilder, int64AsNumber, LONG, TIMESTAMP } from '@tidemark/formats';
import type { StoredOutputs } from '@tidemark/query';
import type { QueryPlan } from '@tidemark/sql';
import { type DuckConnection, quoteName, quoteText } from '@tidemark/sql';
import { isLateSql } from './expected.ts';

const SESSIONS_TABLE = '__sessions';

interface Span {
  startMicros: number;
  endMicros: number;
  positions: number[];
}

const floored = (micros: string, step: number): string => `(${micros} - (${micros} % ${step} + ${step}) % ${step})`;

function zonedSql(events: string, time: string, zone: string, sizeMicros: number): string {
  const isElapsed = sizeMicros <= MICROS_PER_HOUR;
  const step = isElapsed ? MICROS_PER_DAY : sizeMicros;
  const local = (micros: string): string =>
    `epoch_us(timezone(${quoteText(zone)}, make_timestamp(${micros})::TIMESTAMPTZ))`;
  const instant = (micros: string): string => `epoch_us(timezone(${quoteText(zone)}, make_timestamp(${micros})))`;
  // DuckDB takes a repeated local time for the later instant. The earlier has the offset of the day before.
  const earlier = `${instant(`__local - ${MICROS_PER_DAY}`)} + ${MICROS_PER_DAY}`;
  const edges = `SELECT DISTINCT CASE WHEN ${local(earlier)} = __local THEN ${earlier} ELSE ${instant('__local')} END AS __from
    FROM (SELECT DISTINCT __step + ${step} * unnest([-1, 0, 1, 2]) AS __local FROM (SELECT DISTINCT ${floored(local(time), step)} AS __step FROM (${events})))`;
  const start = isElapsed ? `__from + ${floored(`(${time} - __from)`, sizeMicros)}` : '__from';
  const end = isElapsed ? `least(${start} + ${sizeMicros}, __to)` : '__to';
  return `SELECT __events.*, make_timestamp(${start}) AS window_start, make_timestamp(${end}) AS window_end
    FROM (${events}) AS __events ASOF JOIN (SELECT __from, lead(__from) OVER (ORDER BY __from) AS __to FROM (${edges})) ON ${time} >= __from`;
}

/** Takes each key's events in the order of the watermarks that they met, and merges each with the open sessions it touches. */
async function loadSessions(connection: DuckConnection, keyedEvents: string, gapMicros: number): Promise<void> {
  const spans = new FrameBuilder(['int64', 'int64', 'int64']);
  let open: Span[] = [];
  const closeUpTo = (watermarkMicros: number): void => {
    for (const { startMicros, endMicros, positions } of open.filter((span) => span.endMicros <= watermarkMicros))
      for (const position of positions) spans.appendValues([position, startMicros, endMicros]);
    open = open.filter((span) => span.endMicros > watermarkMicros);
  };
  let [lastKey, lastWatermark] = [0, 0];
  const columns = ['key', 'watermark', 'time', 'position'].map((name) => ({ name, type: LONG }));
  for await (const { rowCount, vectors } of connection.stream(`FROM (${keyedEvents}) ORDER BY ALL`, columns)) {
    for (let row = 0; row < rowCount; row++) {
      const [key, watermark, time, position] = vectors.map(({ words }) => int64AsNumber(words, row));
      if (key !== lastKey || watermark !== lastWatermark)
        closeUpTo(key === lastKey ? watermark : Number.POSITIVE_INFINITY);
      [lastKey, lastWatermark] = [key, watermark];
      let merged: Span = { startMicros: time, endMicros: time + gapMicros, positions: [position] };
      // Open sessions are in the order of time.
      let first = open.findLastIndex(({ startMicros }) => startMicros <= time + gapMicros) + 1;
      const after = first;
      for (; first > 0 && open[first - 1].endMicros >= time; first--) {
        const other = open[first - 1];
        for (const member of merged.positions) other.positions.push(member);
        merged = {
          startMicros: Math.min(other.startMicros, merged.startMicros),
          endMicros: Math.max(other.endMicros, merged.endMicros),
          positions: other.positions,
        };
      }
      open.splice(first, after - first, merged);
    }
  }
  closeUpTo(Number.POSITIVE_INFINITY);
  await connection.load(
    SESSIONS_TABLE,
    [{ name: '_position', type: LONG }, ...['window_start', 'window_end'].map((name) => ({ name, type: TIMESTAMP }))],
    [spans],
  );
}

async function sessionsSql(
  outputs: StoredOutputs,
  query: QueryPlan,
  events: string,
  time: string,
  gapMicros: number,
): Promise<string> {
  const keys = query.grouping?.keys.map((key) => query.values[key].sql) ?? [];
  const watermark = query.mode === 'complete' ? '0' : `coalesce(epoch_us(_watermark), ${Number.MIN_SAFE_INTEGER})`;
  const conditions = [
    `NOT ${isLateSql(outputs, query, `make_timestamp(${time} + ${gapMicros})`)}`,
    ...query.filters.map(({ sql }) => `(${sql})`),
  ];
  // DuckDB can crash on a dense_rank with no order.
  const key = keys.length > 0 ? `dense_rank() OVER (ORDER BY ${keys.join(', ')})` : '1';
  const keyed = `SELECT ${key}, ${watermark}, ${time}, _position FROM (${events}) WHERE ${conditions.join(' AND ')}`;
  await loadSessions(outputs.connection, keyed, gapMicros);
  return `SELECT * FROM (${events}) JOIN ${SESSIONS_TABLE} USING (_position)`;
}

/** `events` with window_start and window_end, once for each window, late or not. A late event has no session. */
export async function windowedEventsSql(outputs: StoredOutputs, query: QueryPlan, events: string): Promise<string> {
  const { window } = query;
  const time = `epoch_us(${quoteName(outputs.plan.streams[0].config.time?.column ?? '')})`;
  if (!window) return events;
  if (window.type === 'session') return sessionsSql(outputs, query, events, time, window.gapMicros);
  const { sizeMicros } = window;
  if (window.type === 'tumble' && window.zone) return zonedSql(events, time, window.zone, sizeMicros);
  const start =
    window.type === 'tumble'
      ? floored(time, sizeMicros)
      : `unnest(range(${floored(time, window.slideMicros)}, ${time} - ${sizeMicros}, -${window.slideMicros}))`;
  return `SELECT * EXCLUDE (__start), make_timestamp(__start) AS window_start, make_timestamp(__start + ${sizeMicros}) AS window_end
    FROM (SELECT *, ${start} AS __start FROM (${events}))`;
}
