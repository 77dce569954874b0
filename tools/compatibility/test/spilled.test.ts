import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

test.each(releasesWith('spilled'))('the keys and totals that %s spilled take more events', async (release) => {
  const frozen = await Frozen.open(release, 'spilled');
  // The ids below 600 were kept, 30 seconds earlier. Half of the users have no new event.
  const events = range(0, 750).map((id) => ({ id, who: `user ${id % 300}`, ts: at(id + 30) }));
  frozen.write('input/later.jsonl', events);
  const expected = range(0, 300).map((user) => {
    const n = user < 150 ? 3 : 2;
    return { who: `user ${user}`, n, ids: n, last: user + 300 * (n - 1) };
  });
  const byUser = (a, b) => (a.last % 300) - (b.last % 300);
  expect((await frozen.table('totals', '--drain')).sort(byUser)).toEqual(expected);
  expect(JSON.parse(frozen.read('out/summary.json'))).toMatchObject({ events: 1350, duplicates: 600 });
});
