import { test } from 'vitest';
import { KafkaProject, sharedKafka } from './kafka-project.ts';
import { checkSharingThroughKill, makeEvents, ORDERED_KEYS } from './shared-source.ts';

const kafka = sharedKafka();
const PARTITIONS = 6;

test("gateways share a topic's partitions, and one that is killed in its turn changes no answer", async () => {
  const source = { max_offsets_per_trigger: 54_000 };
  const project = await KafkaProject.create(kafka, { partitions: PARTITIONS, source, keys: ORDERED_KEYS });
  for (let partition = 0; partition < PARTITIONS; partition++) {
    const events = makeEvents(partition, 12_000);
    for (let start = 0; start < events.length; start += 4000)
      await project.produce(partition, events.slice(start, start + 4000));
  }
  await checkSharingThroughKill(project, project.topic, 2 * PARTITIONS);
});
