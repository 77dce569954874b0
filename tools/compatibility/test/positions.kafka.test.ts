import { EmbeddedStore } from '@tidemark/store';
import { connectKafka } from '@tidemark/testing';
import { expect, inject, onTestFinished, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

test.each(releasesWith('kafka'))('the offsets that %s stored are where reading goes on', async (release) => {
  const kafka = await connectKafka(inject('kafka'));
  await kafka.createTopic('numbers', 2);
  onTestFinished(() => kafka.withAdmin((admin) => admin.deleteTopics({ topics: ['numbers'] })));
  await kafka.produce('numbers', [{ n: 1 }, { n: 2 }, { n: 4 }, { n: 16 }], { partition: 0 });
  await kafka.produce('numbers', [{ n: 8 }, { n: 32 }], { partition: 1 });
  const frozen = new Frozen(release, 'kafka');
  frozen.env.KAFKA_BROKERS = kafka.brokers;

  // A broker chooses a topic's id, so that one field cannot stay as it was frozen.
  const { topics } = await kafka.withAdmin((admin) => admin.metadata({ topics: ['numbers'] }));
  const store = await EmbeddedStore.open(frozen.path('state/frozen'), { now: Date.now });
  const metadataValue = {
    ...JSON.parse(await store.metadataValue('kafka:numbers')),
    topicId: topics.get('numbers').id,
  };
  await store.record({ metadata: new Map([['kafka:numbers', JSON.stringify(metadataValue)]]) });
  await store.checkpoint();
  await store.close();

  expect(await frozen.table('total')).toEqual([{ events: 6, total: 63 }]);
});
