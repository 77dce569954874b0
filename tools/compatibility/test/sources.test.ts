import { appendFileSync } from 'node:fs';
import { EmbeddedStore } from '@tidemark/store';
import { toLines } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { Positions } from '../../../libs/sources/src/kafka/positions.ts';
import { Frozen, releasesWith } from './frozen.ts';

describe.each(releasesWith('tail'))('the position that %s stored', (release) => {
  test('in a rotated log is found again', async () => {
    const frozen = await Frozen.open(release, 'tail');
    appendFileSync(frozen.path('logs/app.log'), toLines([{ n: 16 }]));
    expect(await frozen.table('total')).toEqual([{ events: 5, total: 31 }]);
  });

  test('in a Redis stream is found again', async () => {
    const frozen = await Frozen.open(release, 'redis-stream');
    await frozen.redis.xadd('numbers', '16-0', 'n', 16);
    expect(await frozen.table('total')).toEqual([{ events: 5, total: 31 }]);
  });

  test('in a Kafka topic is read as it was written', async () => {
    const store = await EmbeddedStore.inspect(new Frozen(release, 'kafka').path('state/frozen'));
    const { topicId, partitions } = new Positions('numbers', await store.metadata());
    expect(topicId).toMatch(/^[0-9a-f-]{36}$/);
    expect(partitions).toEqual([
      { next: 3, epoch: 0 },
      { next: 1, epoch: 0 },
    ]);
  });
});
