import { readFileSync } from 'node:fs';
import { allRows, vectorOf } from '@tidemark/formats';
import { randomFrom, SEED } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { ExactDedupe } from '../src/operators/dedupe/exact-dedupe.ts';
import { MemoryBlocks } from './memory-blocks.ts';

const NO_WATERMARK = Number.NEGATIVE_INFINITY;
const FOR_EVER = Number.POSITIVE_INFINITY;
const range = (from, count) => Array.from({ length: count }, (_, index) => from + index);

function open(host, rule, budgetBytes) {
  const context = { changelogs: host.changelogs, spill: budgetBytes && host.createSpill(budgetBytes) };
  const defaults = { keyColumnCount: 1, clock: 'watermark', withinMicros: FOR_EVER, findHorizon: (micros) => micros };
  return new ExactDedupe('_dedupe', { ...defaults, ...rule }, context);
}

function listFirsts(dedupe, ids, times = ids.map(() => 0), watermark = NO_WATERMARK) {
  return [...dedupe.firsts([vectorOf('int64', ids)], allRows(ids.length), Float64Array.from(times), watermark)];
}

test('reads version 1 of its state, in which "a" was kept at 15 and 100, and "b" at -3', () => {
  const host = new MemoryBlocks();
  host.changelogs.set('_dedupe:seen', [readFileSync(new URL('fixtures/event-clock-dedupe-1.bin', import.meta.url))]);
  const rule = { clock: 'event', withinMicros: 10 };
  host.commit(open(host, rule).takeWrites(null));
  const [keys, times] = [vectorOf('bytes', [...'aaabb']), Float64Array.of(24, 91, 50, 6, 15)];
  expect([...open(host, rule).firsts([keys], allRows(5), times, NO_WATERMARK)]).toEqual([2, 4]);
});

test.each([
  ['watermark', FOR_EVER],
  ['watermark', 300],
  ['event', 40],
])('by the %s clock within %d, no budget, commit or restart changes what is kept', (clock, withinMicros) => {
  const random = randomFrom(SEED);
  const host = new MemoryBlocks();
  const rule = { keyColumnCount: 2, clock, withinMicros, findHorizon: (micros) => micros - 200 };
  const keptTimes = new Map();
  const isFirst = ({ key, micros }, watermark) => {
    const kept = keptTimes.get(String(key.map(String))) ?? [];
    const isNear = (time) => clock === 'watermark' || Math.abs(time - micros) < withinMicros;
    if (kept.some((time) => time + withinMicros > watermark - 200 && isNear(time))) return false;
    return keptTimes.set(String(key.map(String)), [...kept, micros]);
  };
  const texts = [null, '', '\0', 'abcd', 'abcde', 'x'.repeat(200)];
  let dedupe = open(host, rule, 20_000);
  for (let round = 0; round < 150; round++) {
    const watermark = round * 10 - 700;
    const events = range(0, random.below(800)).map(() => ({
      key: [random.below(50) === 0 ? null : round * 20 + random.below(2000), random.pick(texts)],
      micros: watermark + (random.below(100) === 0 ? 100_000 : random.below(700) - 550),
    }));
    if (round % 40 < 2) events.push({ key: [1, 'larger than a page'.repeat(20_000)], micros: watermark });
    const keys = ['int64', 'bytes'].map((storage, at) =>
      vectorOf(
        storage,
        events.map(({ key }) => key[at]),
      ),
    );
    const rows = allRows(events.length).filter((row) => row % 7 !== 3);
    const firsts = dedupe.firsts(
      keys,
      rows,
      Float64Array.from(events, ({ micros }) => micros),
      watermark,
    );
    expect(firsts.join(), `round ${round}`).toBe(rows.filter((row) => isFirst(events[row], watermark)).join());
    if (random.below(3) > 0) continue;
    host.commit(dedupe.takeWrites(watermark));
    if (random.below(3) === 0) dedupe = open(host, rule, random.pick([1, 20_000, 200_000, 1 << 30]));
  }
  expect(host.readCount).toBeGreaterThan(0);
});

test('a few times far ahead do not keep the keys around them', () => {
  const host = new MemoryBlocks();
  const dedupe = open(host, { withinMicros: 10 });
  for (let round = 0; round < 100; round++) {
    const times = range(0, 1000).map((index) => (index === 500 ? 1e9 : round * 10));
    listFirsts(dedupe, range(round * 1000, 1000), times, round * 10);
    host.commit(dedupe.takeWrites(round * 10));
  }
  expect(host.sizeBytes).toBeLessThan(4 * 1000 * 24);
  expect(listFirsts(dedupe, [499, 500, 50_500], undefined, 990)).toEqual([0]);
});

test('new keys, and spilled ones that come again in their order, need few reads, even after a restart', () => {
  const host = new MemoryBlocks();
  const send = (dedupe, from) => range(0, 50).flatMap((frame) => listFirsts(dedupe, range(from + frame * 2000, 2000)));
  const first = open(host, {}, 1 << 20);
  send(first, 0);
  host.commit(first.takeWrites(null));
  expect([...host.changelogs.keys()]).toContain('_dedupe:index:1');
  const second = open(host, {}, 1 << 20);
  expect([send(second, 0).length, send(second, 100_000).length]).toEqual([0, 100_000]);
  expect(host.readCount).toBeLessThan(3000);
});
