import { seeded, startRedis } from '@tidemark/testing';
import fc from 'fast-check';
import { Redis } from 'ioredis';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { encodeSketch, HyperLogLog, mergeEncodedSketch, registersOf } from '../src/index.ts';

let server;
let redis;
beforeAll(async () => {
  server = await startRedis();
  redis = new Redis(server.url);
});
afterAll(async () => {
  redis?.disconnect();
  await server?.stop();
});

function sketchOf(values) {
  const sketch = new HyperLogLog();
  for (const value of values) sketch.add(Buffer.from(value));
  return sketch;
}

function decoded(bytes) {
  const sketch = new HyperLogLog();
  mergeEncodedSketch(sketch, bytes);
  return sketch;
}

const range = (from, to) => Array.from({ length: to - from }, (_, index) => `user-${from + index}`);

test('the estimate equals PFCOUNT all the way from zero to ten million values', async () => {
  const sketch = new HyperLogLog();
  const scratch = Buffer.alloc(32);
  expect(sketch.estimate()).toBe(await redis.pfcount('growing'));
  for (let count = 0; count < 10_000_000; ) {
    const step = Math.min(Math.max(1, Math.floor(count / 600)), 5000, 10_000_000 - count);
    for (let value = count; value < count + step; value++) sketch.add(scratch, 0, scratch.latin1Write(`user-${value}`));
    // Redis spells the values out itself, which spares sending ten million of them.
    const script = `local values = {}
      for value = tonumber(ARGV[1]), tonumber(ARGV[2]) do values[#values + 1] = 'user-' .. value end
      redis.call('PFADD', KEYS[1], unpack(values))
      return redis.call('PFCOUNT', KEYS[1])`;
    const counted = await redis.eval(script, 1, 'growing', count, count + step - 1);
    count += step;
    expect(sketch.estimate(), `at ${count} values`).toBe(counted);
  }
  expect(Math.abs(sketch.estimate() / 10_000_000 - 1)).toBeLessThan(0.03);
  expect(Buffer.from(encodeSketch(sketch)).subarray(16)).toEqual((await redis.getBuffer('growing')).subarray(16));
});

test('values of any length and bytes set the registers that Redis sets', async () => {
  const values = fc.array(fc.uint8Array({ maxLength: 70, size: 'max' }), { minLength: 1, maxLength: 40 });
  await fc.assert(
    fc.asyncProperty(values, async (items) => {
      await redis
        .multi()
        .del('any')
        .pfadd('any', ...items.map((item) => Buffer.from(item)))
        .exec();
      expect(encodeSketch(decoded(await redis.getBuffer('any')))).toEqual(encodeSketch(sketchOf(items)));
    }),
    seeded(300),
  );
});

test.each([0, 1, 100, 600, 1500, 50_000])('Redis counts and merges our sketch of %i values', async (count) => {
  const ours = sketchOf(range(0, count));
  const other = range(count >> 1, count + 300);
  await redis
    .multi()
    .set('ours', Buffer.from(encodeSketch(ours)))
    .del('theirs')
    .pfadd('theirs', ...other)
    .exec();
  expect(await redis.pfcount('ours')).toBe(ours.estimate());

  await redis.pfmerge('theirs', 'ours');
  ours.merge(sketchOf(other));
  expect(await redis.pfcount('theirs')).toBe(ours.estimate());
  expect(encodeSketch(decoded(await redis.getBuffer('theirs')))).toEqual(encodeSketch(ours));
});

test('a small sketch is small, and laid out as its format says', () => {
  const sketch = new HyperLogLog();
  sketch.addRegister((2 << 6) | 3);
  expect(Buffer.from(encodeSketch(sketch)).toString('hex')).toBe('48594c4c01000000000000000000008001887ffc');
});

test('a rank that the sparse form cannot hold makes the sketch dense', async () => {
  const sketch = new HyperLogLog();
  sketch.addRegister((16_383 << 6) | 51);
  expect(encodeSketch(sketch)).toHaveLength(12_304);
  await redis.set('high', Buffer.from(encodeSketch(sketch)));
  expect(decoded(encodeSketch(sketch)).estimate()).toBe(await redis.pfcount('high'));
});

test("the estimate from few registers is Redis's, whatever their ranks", async () => {
  for (const rank of [1, 32]) {
    const sketch = new HyperLogLog();
    for (let count = 1; count <= 140; count++) {
      sketch.addRegister(((16_384 - count * rank) << 6) | rank);
      await redis.set('few', Buffer.from(encodeSketch(sketch)));
      expect(sketch.estimate()).toBe(await redis.pfcount('few'));
    }
  }
});

test.each([200, 3000, 50_000])('a merge of %i values makes room for them before it adds any', (count) => {
  const [given, merged] = [sketchOf(range(0, count)), new HyperLogLog()];
  // Ascending registers would all crowd into the start of a table that is too small for them.
  const sizes = new Set();
  const { raiseSparse } = merged;
  merged.raiseSparse = (register) => {
    sizes.add(merged.sparse.length);
    raiseSparse.call(merged, register);
  };
  merged.merge(given);
  expect(sizes.size).toBeLessThanOrEqual(1);
  expect(encodeSketch(merged)).toEqual(encodeSketch(given));
});

test('damaged sketches are refused', () => {
  const good = encodeSketch(sketchOf(range(0, 5)));
  for (const bad of [
    good.subarray(0, -1),
    Uint8Array.of(...good, 0),
    good.with(0, 0),
    good.with(4, 0),
    good.with(4, 7),
  ]) {
    expect(() => decoded(bad)).toThrow('not a HyperLogLog sketch');
  }
});

test('values hashed together set the registers that each sets alone', () =>
  fc.assert(
    fc.property(fc.array(fc.uint8Array({ maxLength: 40, size: 'max' }), { minLength: 2 }), (values) => {
      const offsets = new Int32Array(values.length + 1);
      for (const [index, { length }] of values.entries()) offsets[index + 1] = offsets[index] + length;
      const entries = registersOf(Buffer.concat(values), offsets.subarray(1));
      for (const [index, value] of values.slice(1).entries()) {
        const together = new HyperLogLog();
        together.addRegister(entries[index]);
        expect(encodeSketch(together)).toEqual(encodeSketch(sketchOf([value])));
      }
    }),
    seeded(200),
  ));

test('a run of hashed values fills a sketch as they do one by one', () => {
  const values = range(1000, 10_000);
  const together = new HyperLogLog();
  together.addRegisters(
    registersOf(
      Buffer.from(values.join('')),
      Int32Array.from({ length: 9001 }, (_, at) => at * 9),
    ),
  );
  expect(encodeSketch(together)).toEqual(encodeSketch(sketchOf(values)));
});
