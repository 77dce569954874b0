import { comparable } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { aggregate, Example, floorTo, iso, printed } from './example.ts';

const HOUR_MS = 3_600_000;
const GAP_MS = HOUR_MS / 2;

/** The views are in the order of time. */
function findVisits(views) {
  const visits = [];
  const latest = new Map();
  for (const { user_id, event_time } of views) {
    const ms = Date.parse(event_time);
    if (!latest.has(user_id) || latest.get(user_id).endMs < ms) {
      latest.set(user_id, { views: 0 });
      visits.push(latest.get(user_id));
    }
    const visit = latest.get(user_id);
    visit.views++;
    visit.endMs = ms + GAP_MS;
  }
  return visits;
}

test('bounce-rate prints the share of one-page visits among those that end in each hour', async () => {
  const example = new Example('bounce-rate');
  const views = await example.generateEvents('clicks', '--users', '2500', '--rate', '1', '--count', '6000');
  const output = await example.run('--drain');

  const hours = aggregate(
    findVisits(views),
    ({ endMs }) => ({ window_start: iso(floorTo(endMs - 1, HOUR_MS)) }),
    (visits) => {
      const bounces = visits.filter((visit) => visit.views === 1).length;
      return { visits: visits.length, bounces, bounce_rate: bounces / visits.length };
    },
  );
  expect(hours.length).toBeGreaterThan(2);
  expect(comparable(printed(output, 'bounce_rate'))).toEqual(comparable(hours));
});
