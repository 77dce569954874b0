import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { computeTrend } from '../src/data/history.ts';
import { findHold } from '../src/data/hold.ts';
import { layOut } from '../src/graph/layout.ts';
import { formatAmount, parseExactly, toText } from '../src/results/rows.ts';

const STRIPS = [{ query: 'q', window: { step_ms: 10_000 } }];
const split = (name, second, more = {}) => ({
  stream: 'events',
  split: name,
  state: 'active',
  watermark: at(second),
  last_input_at: at(99),
  ...more,
});
const partition = (more) => ({ partition: 0, owner: 'w', lag_entries: 0, ...more });
const heldBy = (hold, inputs = ['events']) => ({
  operators: [
    ...['events', 'orders'].map((name) => ({ id: name, name, type: 'stream', inputs: [] })),
    { id: 'q', inputs, held_by: { cause: 'stream', stream: 'events', split: 'b', ...hold } },
  ],
});
const STATUS = {
  totals: { events: 1, rejected: 0 },
  sealer: 's',
  streams: [{ stream: 'events' }],
  splits: [split('a', 7), split('b', 5)],
  partitions: [partition()],
  open_windows: [{ query: 'q', oldest: { start: at(0), end: at(10) } }],
  waiting_operator: 'q',
  ...heldBy({}),
};
const TWO_STREAMS = {
  streams: [{ stream: 'events' }, { stream: 'orders', max_event_time: null }],
  splits: [split('b', 5), split('a', 50, { stream: 'orders' })],
};

test.each([
  ['good', 'Waiting for later events from split “b”', {}],
  ['warn', 'Split “b” is holding the watermark back', { splits: [split('a', 50), split('b', 5)] }],
  ['warn', 'Split “b” has gone quiet', { splits: [split('b', 5, { last_input_at: at(5) })] }],
  ['plain', 'Every split is idle', heldBy({ split: null })],
  ['good', 'Waiting for later events from split “b” of stream “events”', TWO_STREAMS],
  [
    'warn',
    'Split “b” of stream “events” is holding the watermark back',
    { ...TWO_STREAMS, ...heldBy({}, ['events', 'orders']) },
  ],
  ['warn', 'Stream “orders” has had no event', { ...TWO_STREAMS, ...heldBy({ stream: 'orders', split: null }) }],
  ['bad', 'Partition 0 has no worker', { partitions: [partition({ owner: null, lag_entries: 1 })] }],
  ['plain', 'Waiting for partition 0 to catch up', heldBy({ cause: 'partition', partition: 0 })],
  ['bad', 'No sealer is running', { ...heldBy({ cause: 'sealer' }), sealer: null }],
  ['good', 'No window is open', { waiting_operator: null }],
  ['warn', 'Every record so far was rejected', { waiting_operator: null, totals: { events: 0, rejected: 3 } }],
])('the headline is %s: %s', (tone, headline, change) => {
  const hold = findHold({ time: {} }, { ...STATUS, ...change }, STRIPS, Date.parse(at(100)));
  expect(hold).toMatchObject({ tone, headline });
});

test('an edge that skips a layer passes beside the nodes there', () => {
  const vertices = Object.entries({ a: [], b: ['a'], c: ['a'], d: ['b', 'a'] }).map(([id, inputs]) => ({ id, inputs }));
  const { places, edges } = layOut(vertices, 100);
  const [bend] = edges.at(-1).bends;
  expect([...places.values(), bend].map(({ layer }) => layer)).toEqual([0, 1, 1, 2, 1]);
  expect(places.get('c').across - places.get('b').across).toBeGreaterThan(100);
  for (const id of ['b', 'c']) expect(Math.abs(bend.across - places.get(id).across)).toBeGreaterThan(50);
});

test('a rate is never drawn across an outage or a restore', () => {
  const counts = { 0: 0, 2: 20, 60: 1000, 62: 1040, 64: 500, 66: 560 };
  const readings = Object.entries(counts).map(([second, events]) => ({ at: at(Number(second)), events }));
  expect(computeTrend({ readings, interval_ms: 2000 }).rates).toEqual([null, 10, null, null, 20, null, null, 30]);
});

test('numbers keep their digits, also inside lists', () => {
  const [decimal, double, nested] = parseExactly(
    '[-12345678901234567890.120, 1234.56789012, [{"n":9007199254740993}]]',
  );
  expect(formatAmount(decimal, 'DECIMAL(38,3)')).toBe('-12,345,678,901,234,567,890.120');
  expect(formatAmount(double, 'DOUBLE')).toBe('1,234.5679');
  expect(toText(nested)).toBe('[{"n": 9007199254740993}]');
});
