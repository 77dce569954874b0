import { expect, test } from 'vitest';
import { History } from '../src/history.ts';

function historyOf(progress) {
  return new History(() => ({
    plan: { streams: [] },
    store: { progress, logs: async () => [], record: async () => new Map() },
  }));
}

test('keeps only the latest readings', async () => {
  let events = 0;
  const history = historyOf(async () => [{ counters: { events: ++events } }]);
  for (let reading = 0; reading < 500; reading++) await history.read();
  expect(history.after(0).map((reading) => reading.events)).toEqual(Array.from({ length: 450 }, (_, n) => n + 51));
});

test('asks a silent store once, and asks again after it has failed', async () => {
  const failures = [];
  const history = historyOf(() => new Promise((_, reject) => failures.push(reject)));
  const first = history.read();
  await history.read();
  expect(failures).toHaveLength(1);
  failures[0](new Error('the connection was lost.'));
  await first;
  void history.read();
  expect(failures).toHaveLength(2);
  expect(history.after(0)).toEqual([]);
});
