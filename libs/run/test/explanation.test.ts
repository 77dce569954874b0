import { explainOpenWindow } from '@tidemark/inspection';
import { LEASES } from '@tidemark/store';
import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';

const split = (name, second, state = 'active') => ({
  split: name,
  state,
  watermark: at(second),
  max_event_time: at(second),
});

/** A window that ends at :10, with every service running but those in `without`. */
function explain({
  source = 'files',
  time = {},
  triggerMs = 0,
  without = [],
  watermark = 5,
  splits = [],
  isOpen = true,
}) {
  const plan = { pipeline: { source: { type: source }, time }, queries: [{ name: 'uv', config: { triggerMs } }] };
  const store = {
    holder: async (name) => (without.includes(name) ? undefined : 'someone'),
    note: async () => undefined,
    record: async () => new Map(),
  };
  return explainOpenWindow(plan, store, {
    watermark: at(watermark),
    splits,
    partitions: [{ partition: 0, owner: 'worker', watermark: at(watermark), lag_entries: 0 }],
    open_windows: isOpen ? [{ query: 'uv', count: 1, oldest: { start: at(0), end: at(10) } }] : [],
  });
}

test.each([
  [
    'a source without a reader',
    { without: [LEASES.source], splits: [split('source', 5)] },
    'because no gateway is reading',
  ],
  ['the same before any event', { without: [LEASES.source], isOpen: false }, 'No window is open, and no gateway'],
  ['HTTP needs no reader', { source: 'http', without: [LEASES.source], isOpen: false }, /^No window is open\.$/],
  [
    'HTTP is slower than the unread source',
    { without: [LEASES.source], splits: [split('source', 20), split('http', 5)] },
    'split "http" has come only to',
  ],
  [
    'a slow split comes before a missing sealer',
    { without: [LEASES.sealer], splits: [split('source', 5)] },
    'split "source" has come only to',
  ],
  [
    'nobody passes an idle split',
    { without: [LEASES.sealer], splits: [split('source', 20), split('http', 5, 'idle')] },
    'because no sealer',
  ],
  ['nobody follows the clock', { without: [LEASES.sealer], time: { advanceWhenIdle: true } }, 'because no sealer'],
  ['the clock has yet to come', { time: { advanceWhenIdle: true } }, 'closes when the clock reaches'],
  ['nobody seals', { without: [LEASES.sealer], watermark: 10 }, 'because no sealer'],
  ['a long trigger', { watermark: 10, triggerMs: 3_600_000 }, 'next trigger, within 1h.'],
])('names the obstacle: %s', async (_, situation, expected) => {
  expect(await explain(situation)).toMatch(expected);
});
