import { COUNTERS } from '@tidemark/engine';
import { LateWatch } from '@tidemark/inspection';
import { expect, test } from 'vitest';

/** The warnings for running totals of [events, late, events of another stream]. */
function warningsOf(...totals) {
  const warnings = [];
  const upstream = new Map([['uv', { streams: ['views'] }]]);
  const watch = new LateWatch({ upstream }, (message) => warnings.push(message));
  for (const [events, late, others = 0] of totals)
    watch.observe(
      { [COUNTERS.events('views')]: events, [COUNTERS.events('pings')]: others, [COUNTERS.late('uv')]: late },
      0,
    );
  return warnings;
}

test('mostly late events are reported once, even after many that were on time', () => {
  expect(warningsOf([0, 0], [9000, 0], [9020, 15], [9500, 495])).toEqual([
    expect.stringMatching(/^Most events are late for uv: 15 of the last 20 events.*1970-01-01.*`time.watermark`/),
  ]);
});

test('stragglers, and what an earlier run dropped, are not', () => {
  expect(warningsOf([500, 400], [700, 410], [701, 411])).toEqual([]);
});

test('a busy stream does not hide the late events of another', () => {
  expect(warningsOf([0, 0, 0], [20, 15, 9000])).toEqual([expect.stringContaining('15 of the last 20 events')]);
});
