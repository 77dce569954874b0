import { comparable } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

const countBy = (events, column) =>
  [...new Set(events.map((event) => event[column]))].map((key) => ({
    [column]: key,
    events: events.filter((event) => event[column] === key).length,
  }));

test.each(releasesWith('shared-sealing'))('the live rows and finished windows of %s go on', async (release) => {
  const frozen = (await Frozen.open(release, 'shared-sealing')).onRedis();
  const tableOf = (query) => comparable(frozen.rows(`out/${query}.jsonl`));
  const events = [0, 1, 2].flatMap((minute) => frozen.rows(`input/${minute}.jsonl`));
  await frozen.run('--drain', '--out', 'out');
  expect(tableOf('by_user')).toEqual(comparable(countBy(events, 'user')));
  expect(tableOf('by_page')).toEqual(comparable(countBy(events, 'page')));
  const visits = countBy(events, 'ts').flatMap(({ ts }) =>
    countBy(events, 'user').map(({ user }) => ({
      window_start: new Date(ts).toISOString(),
      user,
      pages: new Set(events.filter((event) => event.ts === ts && event.user === user).map(({ page }) => page)).size,
    })),
  );
  expect(tableOf('visits')).toEqual(comparable(visits));
});

test.each([
  ['record of live rows', '*:live:by_page:0', ['lindex', 0], 'lset'],
  ['finished pane', '*:finished:*', ['get'], 'set'],
])('a later %s is refused', async (what, pattern, [read, ...at], write) => {
  const frozen = (await Frozen.open('version-4', 'shared-sealing')).onRedis();
  const [key] = await frozen.redis.keys(pattern);
  const stored = (await frozen.redis.callBuffer(read, key, ...at)).toString('latin1');
  await frozen.redis.call(write, key, ...at, Buffer.from(stored.replace('"version":1', '"version":9'), 'latin1'));
  await expect(frozen.run('--drain')).rejects.toThrow(`${what} has format version 9`);
});
