import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import { expect, test } from 'vitest';
import { Coordinator } from '../src/index.ts';

const SECOND = 1_000_000;

async function coordinatorWith(time = {}) {
  const queries = { q: { sql: 'SELECT window_start, count(*) FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL' } };
  const file = {
    name: 'p',
    source: { type: 'stdin' },
    schema: { ts: 'timestamp' },
    time: { column: 'ts', watermark: '5s', ...time },
    queries,
  };
  const coordinator = new Coordinator(await planPipeline(parsePipeline(JSON.stringify(file), 'p.yaml')), undefined, 0);
  const batch = (split, second, nowMs = 0) => {
    coordinator.observe(split, second * SECOND, nowMs);
    coordinator.endBatch(split, nowMs);
    return coordinator.advance(nowMs)?.watermarkMicros / SECOND || undefined;
  };
  return { coordinator, batch };
}

test('a marker is sent only when it could change an outcome', async () => {
  const { batch } = await coordinatorWith();
  expect([16, 17, 24, 25, 20].map((second) => batch('a', second))).toEqual([11, undefined, undefined, 20, undefined]);
  const strict = await coordinatorWith({ late: 'event' });
  expect([16, 17, 17].map((second) => strict.batch('a', second))).toEqual([11, 12, undefined]);
});

test('the watermark is the minimum over splits, and never goes back', async () => {
  const { coordinator, batch } = await coordinatorWith();
  expect([batch('a', 25), batch('b', 6), batch('a', 95), batch('b', 45)]).toEqual([20, undefined, undefined, 40]);
  expect(coordinator.state().watermarkMicros).toBe(40 * SECOND);
});

test('a batch in progress moves nothing', async () => {
  const { coordinator } = await coordinatorWith({ idle_timeout: '1s', advance_when_idle: true });
  coordinator.observe('a', 100 * SECOND, 0);
  expect(coordinator.advance(60_000)).toBeUndefined();
});

test('an idle split stops holding the watermark back, until it has input again', async () => {
  const { batch } = await coordinatorWith({ idle_timeout: '1m' });
  batch('quiet', 15);
  expect([batch('busy', 55, 59_999), batch('busy', 55, 60_000)]).toEqual([undefined, 50]);
  expect([batch('quiet', 16, 60_001), batch('busy', 95, 60_002)]).toEqual([undefined, undefined]);
});
