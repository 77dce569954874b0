import { randomFrom } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { encodeTopK, mergeEncodedTopK, TopKSketch } from '../src/index.ts';
import { mergings } from './merging.ts';

const K = 10;
const EVENTS = 30_000;
const MERGINGS = mergings({
  empty: () => new TopKSketch(K),
  add: (sketch, value) => sketch.add(Buffer.from(value)),
  encode: encodeTopK,
  merge: mergeEncodedTopK,
});
const listed = (sketch) => sketch.top().map(({ value, count }) => [Buffer.from(value).toString(), count]);

function exactCounts(values) {
  const counts = new Map();
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1);
  return new Map([...counts].sort(([a, aCount], [b, bCount]) => bCount - aCount || (a < b ? -1 : 1)));
}

const TOPICS = {
  skewed: (_, random) => `v${Math.floor(100_000 ** random.next())}`,
  'all different': (index) => `v${index}`,
  'a cycle just too long to hold': (index) => `v${index % 513}`,
  'leaders that come last': (index) => (index < EVENTS * 0.95 ? `v${index}` : `late${index % K}`),
  'leaders that come first': (index) => (index < EVENTS * 0.05 ? `early${index % K}` : `v${index}`),
  'a leader that leads in no part': (index) => (index % 200 === 0 ? 'steady' : `burst${Math.floor(index / 20)}`),
};

describe.each(Object.keys(MERGINGS))('%s', (merging) => {
  test.each(Object.keys(TOPICS))('keeps the bound on %s', (stream) => {
    const random = randomFrom(1);
    const values = Array.from({ length: EVENTS }, (_, index) => TOPICS[stream](index, random));
    const exact = exactCounts(values);
    const sketch = MERGINGS[merging](values, random);
    const top = listed(sketch);
    expect(new Map(top).size).toBe(K);
    expect(sketch.slack).toBeLessThanOrEqual(EVENTS / 257);
    for (const [value, count] of top) {
      expect(count).toBeGreaterThanOrEqual(exact.get(value));
      expect(count).toBeLessThanOrEqual(exact.get(value) + sketch.slack);
    }
    const leastListed = Math.min(...top.map(([value]) => exact.get(value)));
    for (const [value] of top) exact.delete(value);
    const [greatestUnlisted] = exact.values();
    expect(greatestUnlisted).toBeLessThanOrEqual(leastListed + sketch.slack);
    expect(encodeTopK(sketch).length).toBeLessThan(16_000);
  });

  test('is exact up to 512 different values, with ties in the order of their bytes', () => {
    const random = randomFrom(2);
    const values = Array.from({ length: 3000 }, (_, index) => 'x'.repeat(index < 512 ? index : random.below(512)));
    expect(listed(MERGINGS[merging](values, random))).toEqual([...exactCounts(values)].slice(0, K));
  });
});

test('Count-Min spares a latecomer most of the slack', () => {
  const sketch = MERGINGS.whole(Array.from({ length: EVENTS }, (_, index) => `v${index}`));
  sketch.add(Buffer.from('late'), 0, 4, 1000);
  expect(listed(sketch)[0][1] - 1000).toBeLessThan(sketch.slack / 4);
});

test('counts beyond 32 bits survive pruning and storing', () => {
  const sketch = new TopKSketch(1);
  for (let index = 0; index < 513; index++) sketch.add(Buffer.from(`v${index}`), 0, undefined, 2 ** 40 + index);
  const restored = new TopKSketch(1);
  mergeEncodedTopK(restored, encodeTopK(sketch));
  expect(listed(restored)).toEqual([['v512', 2 ** 40 + 512]]);
});

const EXAMPLE = '54018002000202016101026263';

test('the bytes are those of the specification', () => {
  expect(Buffer.from(encodeTopK(MERGINGS.whole(['a', 'bc', 'a']))).toString('hex')).toBe(EXAMPLE);
});

test.each([
  ['5101', 'it does not open with T'],
  ['54018004', 'it keeps 512 values, where k = 10 keeps 256'],
  [`5401${'ff'.repeat(9)}`, 'a number in it is too long'],
  [EXAMPLE.slice(0, -2), 'it ends early'],
  [`${EXAMPLE}00`, 'bytes follow its end'],
])('%s is refused', (hex, reason) => {
  expect(() => mergeEncodedTopK(new TopKSketch(K), Buffer.from(hex, 'hex'))).toThrow(`not a top-k sketch: ${reason}`);
});
