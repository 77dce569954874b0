import { splitHighWater, WATERMARK_KEY } from '@tidemark/engine';
import { loadPlan } from '@tidemark/loader';
import { LEASES } from '@tidemark/store';
import { at, Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { readWatermarkReport } from '../src/index.ts';

const micros = (second) => Date.parse(at(second)) * 1000;
const NOW_MS = Date.parse(at(1000));
const UV = 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const JOINED = {
  pairs: 'SELECT e.t FROM events e LEFT JOIN orders o ON o.id = e.id AND o.t BETWEEN e.t AND e.t + INTERVAL 1 MINUTE',
  uv: UV.replace('events', 'pairs'),
};
const CHAINED = { first: UV, uv: UV.replace('events', 'first').replace('10 SECOND', '20 SECOND') };

/** A stream's high-water marks. Each split is the second that it has come to, with `true` if it has long been quiet. */
function markStream(prefix, watermark, splits) {
  const marks = Object.entries(splits).flatMap(([id, given]) => {
    const [second, isQuiet] = [given].flat();
    const report = { maxMicros: micros(second), settledMicros: micros(second), inputAtMs: isQuiet ? 0 : NOW_MS };
    return [...splitHighWater(id, report)];
  });
  if (watermark !== undefined) marks.push([WATERMARK_KEY, micros(watermark)]);
  return marks.map(([key, value]) => [prefix + key, value]);
}

/** The first window of `uv` is open, with every service running but those in `without`. */
async function report({
  queries = { uv: UV },
  trigger,
  source = { type: 'files', path: 'in' },
  time = {},
  without = [],
  watermark = 5,
  splits = { source: 5 },
  orders,
  progress = [{}],
  isOpen = true,
}) {
  const stream = { source, schema: { id: 'long', t: 'timestamp' }, time: { column: 't', watermark: '0s', ...time } };
  const written = Object.fromEntries(Object.entries(queries).map(([name, sql]) => [name, { sql, trigger }]));
  const file = { name: 'p', streams: { events: stream, ...(orders && { orders: stream }) }, queries: written };
  const plan = await loadPlan(new Project({ 'p.yaml': file }).path('p.yaml'), {});
  const highWater = [
    ...markStream('', watermark, splits),
    ...(orders ? markStream('stream.orders/', orders.watermark, orders.splits ?? {}) : []),
  ];
  const store = {
    holder: async (name) => (without.includes(name) ? undefined : 'someone'),
    metadataValue: async () => undefined,
    record: async () => new Map(highWater),
    progress: async () =>
      progress.map((own) => ({ offset: 0, watermarkMicros: micros(watermark), counters: {}, ...own })),
    logs: async () => progress.map(() => ({ end: 0, backlogBytes: 0 })),
    panes: async ({ name }) => (isOpen && name === 'uv' ? [{ startMicros: micros(0) }] : []),
    measurePanes: async () => 0,
  };
  return readWatermarkReport(plan, store, NOW_MS);
}

const IDLING = { idle_timeout: '1m' };
const WITH_CLOCK = { time: { ...IDLING, advance_when_idle: true }, splits: { source: [5, true] } };
const JOIN_HAS_ROWS = [{ operators: { 'pairs#3': { rows: 1, watermarkMicros: null } } }];
const FIRST_AT_20 = { operators: { first: { rows: 1, watermarkMicros: micros(20) } } };

test.each([
  ['a source without a reader', { without: [LEASES.source] }, 'because no gateway is reading'],
  ['the same before any event', { without: [LEASES.source], isOpen: false }, 'No window is open, and no gateway'],
  [
    'HTTP needs no reader',
    { source: { type: 'http' }, without: [LEASES.source], isOpen: false },
    /^No window is open\.$/,
  ],
  [
    'HTTP is slower than the unread source',
    { without: [LEASES.source], splits: { source: 20, http: 5 } },
    'because split "http" has come only to',
  ],
  ['a slow split comes before a missing sealer', { without: [LEASES.sealer] }, 'split "source" has come only to'],
  [
    'nobody passes an idle split',
    { without: [LEASES.sealer], time: IDLING, splits: { source: 20, http: [5, true] } },
    'because no sealer',
  ],
  ['nobody follows the clock', { ...WITH_CLOCK, without: [LEASES.sealer] }, 'because no sealer'],
  ['the clock has yet to come', WITH_CLOCK, 'closes when the clock reaches'],
  ['a partition is behind', { watermark: 10, progress: [{}, { watermarkMicros: null }] }, 'because partition 1, on'],
  ['nobody seals', { without: [LEASES.sealer], watermark: 10 }, 'because no sealer'],
  ['a long trigger', { watermark: 10, trigger: '1h' }, 'next trigger, within 1h.'],
  [
    'a join whose other stream is silent',
    { queries: JOINED, orders: {}, isOpen: false, progress: JOIN_HAS_ROWS },
    'The left interval join "pairs#3" has yet to give all its rows because stream "orders" has had no event at all.',
  ],
  [
    'a window behind a join needs its lag too',
    { queries: JOINED, watermark: 90, splits: { source: 90 }, orders: { watermark: 30, splits: { http: 30 } } },
    /join "pairs#3", which adds 1m, and split "http" of stream "orders" .* at or after 2025-08-27T12:01:10Z/,
  ],
  [
    'an idle stream only follows the other',
    { queries: JOINED, time: IDLING, orders: { watermark: 4, splits: { http: [1, true] } } },
    'split "source" of stream "events" has come only to',
  ],
  [
    'a stream that the query does not read',
    { orders: {}, watermark: 10, without: [LEASES.sealer] },
    /^The window of "uv" .* because no sealer/,
  ],
  [
    'windows that are not relayed yet',
    { queries: CHAINED, watermark: 20, progress: [FIRST_AT_20] },
    'the sealer has yet to pass on the rows of "first"',
  ],
])('names the obstacle: %s', async (_, situation, expected) => {
  expect((await report(situation)).explanation).toMatch(expected);
});
