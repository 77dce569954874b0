import { randomFrom, seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeQuantiles, mergeEncodedQuantiles, QUANTILE_RELATIVE_ERROR, QuantileSketch } from '../src/index.ts';
import { mergings } from './merging.ts';

const MERGINGS = mergings({
  empty: () => new QuantileSketch(),
  add: (sketch, value) => sketch.add(value),
  encode: encodeQuantiles,
  merge: mergeEncodedQuantiles,
});
const FRACTIONS = Array.from({ length: 201 }, (_, index) => index / 200);
const hexOf = (sketch) => Buffer.from(encodeQuantiles(sketch)).toString('hex');

function exactQuantiles(values) {
  const ascending = Float64Array.from(values).sort();
  return FRACTIONS.map((_, index) => ascending[Math.max(1, Math.ceil((index * values.length) / 200)) - 1] + 0);
}

const TOPICS = {
  uniform: (_, random) => random.next(),
  'a heavy tail': (_, random) => 1 / random.next() ** 3,
  'both signs and zeros': (_, random) => random.below(3) * (random.next() - 0.5) * 1e6,
  'every magnitude': (_, random) => random.pick([-1, 1]) * 2 ** (random.next() * 2045 - 1022),
  'ever wider': (index) => 1.002 ** index,
  'the edges of buckets': (index) => 2 ** (index % 40) * (1 + (index % 64) / 64),
  '513 values': (index) => 1 + (index % 513) / 3,
  times: (_, random) => 1.75e15 + random.below(300e6),
};
const valuesOf = (stream, random) => Array.from({ length: 12_800 }, (_, index) => TOPICS[stream](index, random));

test.each(Object.keys(TOPICS))('%s: the error is within the bound, and no merging changes a byte', (stream) => {
  const random = randomFrom(1);
  const values = valuesOf(stream, random);
  const sketch = MERGINGS.whole(values);
  const [estimates, exact] = [sketch.quantiles(FRACTIONS), exactQuantiles(values)];
  const errors = exact.map((value, index) => (value === estimates[index] ? 0 : Math.abs(estimates[index] / value - 1)));
  expect(Math.max(...errors)).toBeLessThanOrEqual(QUANTILE_RELATIVE_ERROR);
  expect([errors[0], errors.at(-1)]).toEqual([0, 0]);
  const powersOfTwo = new Set(values.map((value) => `${Math.sign(value)} ${Math.floor(Math.log2(Math.abs(value)))}`));
  expect(sketch.buckets.size).toBeLessThanOrEqual(Math.max(512, 64 * powersOfTwo.size));
  for (const merging of Object.values(MERGINGS))
    expect(hexOf(merging(values.toReversed(), random))).toBe(hexOf(sketch));
});

test('times are within a 500th of their span', () => {
  const values = valuesOf('times', randomFrom(2));
  const estimates = MERGINGS.whole(values).quantiles(FRACTIONS);
  const errors = exactQuantiles(values).map((value, index) => Math.abs(estimates[index] - value));
  expect(Math.max(...errors)).toBeLessThanOrEqual(300e6 / 500);
});

test('up to 512 different doubles of any kind are exact', () => {
  const double = fc.oneof(fc.double(), fc.constantFrom(0, -0, Number.NaN, 1 / 0, -1 / 0, Number.MIN_VALUE));
  fc.assert(
    fc.property(fc.array(double, { minLength: 1, maxLength: 512, size: 'max' }), (values) => {
      expect(MERGINGS['small parts in turn'](values, randomFrom(3)).quantiles(FRACTIONS)).toEqual(
        exactQuantiles(values),
      );
    }),
    seeded(50),
  );
});

test('zero, the infinities and NaN stay themselves among many values', () => {
  const special = [-1 / 0, -0, 1 / 0, Number.NaN].flatMap((value) => Array(1000).fill(value));
  const sketch = MERGINGS.whole([...special, ...Array.from({ length: 1000 }, (_, index) => 1.1 ** index)]);
  expect(sketch.quantiles([0.1, 0.3, 0.7, 0.9])).toEqual([-1 / 0, 0, 1 / 0, Number.NaN]);
});

test('an empty sketch has no quantiles, even when stored', () => {
  const sketch = new QuantileSketch();
  mergeEncodedQuantiles(sketch, encodeQuantiles(new QuantileSketch()));
  expect(sketch.quantiles([0.5])).toBeNull();
});

const OPENING = '510100400000000000000040080000000000000002';

test('the bytes are those of the specification', () => {
  expect(hexOf(MERGINGS.whole([3, 2, 3]))).toBe(`${OPENING}014001110802`);
});

test.each([
  ['51012f', 'it drops 47 bits'],
  [`${OPENING}18`, 'a key has 9 bytes'],
  [`${OPENING}014000`, 'it has a bucket of 0 at 2'],
  [`${OPENING}027ff801`, 'it has a bucket of 1 at NaN'],
  [`${OPENING}014001`, 'it ends early'],
])('%s is refused', (hex, reason) => {
  expect(() => mergeEncodedQuantiles(new QuantileSketch(), Buffer.from(hex, 'hex'))).toThrow(
    `not a quantile sketch: ${reason}`,
  );
});
