import { at, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);

test.each(releasesWith('large-sketches'))(
  'large sketches and a Bloom filter that %s stored take more events',
  async (release) => {
    const frozen = await Frozen.open(release, 'large-sketches');
    // The ids below 4,600 were seen: 4,500 are in the whole filter, and the rest in a change to it.
    frozen.write(
      'input/later.jsonl',
      range(4000, 6000).map((id) => ({ id, ts: at(1) })),
    );
    const redis = await startRedis();
    onTestFinished(() => redis.stop());
    await redis.call('PFADD', 'ids', ...range(0, 6000));

    const [{ median, ...row }, ...others] = await frozen.table('sketches', '--drain');
    expect([row, ...others]).toEqual([
      { window_start: at(0), events: 6000, ids: await redis.call('PFCOUNT', 'ids'), top: [-1, -2] },
    ]);
    expect(Math.abs(median - 2999)).toBeLessThanOrEqual(2999 / 128);
    expect(JSON.parse(frozen.read('out/summary.json'))).toMatchObject({ events: 6600, duplicates: 600 });
  },
);
