import { statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { duck, randomFrom, SEED, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { event, KafkaProject, ownKafka, TOTALS, total } from './kafka-project.ts';

const kafka = ownKafka();
const SINKS = {
  partitions: 2,
  checkpoints: { path: 'checkpoints', interval: '1h' },
  queries: {
    totals: { sql: TOTALS, sinks: [{ type: 'parquet', path: 'totals' }] },
    copy: { sql: 'FROM events', sinks: [{ type: 'parquet', path: 'copy' }] },
  },
};

async function onRedis(project) {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  project.flags = ['--redis', redis.url];
  return redis;
}

/** Some are bad, and some so far behind that whether they count depends on where the batches are cut. */
function unrulyEvents(partition, count) {
  const { below } = randomFrom(SEED + partition);
  return Array.from({ length: count }, (_, index) =>
    index % 997 === 0 ? 'not json' : event((index * 3000) / count - (below(20) === 0 ? below(60) : 0), index),
  );
}

/** For each sink, and for the dead letters, a count and an order-free digest. */
async function outputOf(project) {
  const digest = 'count(*) AS n, sum(hash(t))::VARCHAR AS digest';
  const tables = await Promise.all(
    ['totals', 'copy'].map((name) =>
      duck(`SELECT ${digest} FROM read_parquet(?) t`, [project.path(`${name}/**/*.parquet`)]),
    ),
  );
  const letters = `SELECT ${digest} FROM (SELECT kind, origin, line FROM dead_letters) t`;
  return [...tables.flat(), (await project.tidemark('query', 'pipeline.yaml', letters, ...project.flags)).stdout];
}

const drain = (project) => project.tidemark('run', 'pipeline.yaml', ...project.flags, '--drain');

test('killing the reader, and then the broker, changes no result on either store', async () => {
  const source = { max_offsets_per_trigger: 300 };
  const calm = await KafkaProject.create(kafka, { partitions: 3, source, keys: SINKS });
  for (const [partition, count] of [8000, 3000, 1000].entries())
    await calm.produce(partition, unrulyEvents(partition, count));
  expect((await drain(calm)).stderr).toMatch(/Not counted: 15 rejected; late: [\d,]+ for totals/);

  const projects = [0, 1].map(() => new KafkaProject(kafka, { ...source, topic: calm.topic }, SINKS));
  await onRedis(projects[1]);
  const pacing = [
    ['--checkpoint-interval', '0'],
    ['--lease-ttl', '2s'],
  ];
  const watermarkOf = async (running) => Date.parse((await running.watermarks()).watermark);
  /** Starts a reader, and waits until it has moved the watermark. */
  const resume = async (project, index) => {
    const running = await project.follow(...pacing[index]);
    await expect.poll(running.watermarks, { interval: 100 }).toHaveProperty('watermark');
    let first;
    await expect
      .poll(
        async () => {
          const watermark = await watermarkOf(running);
          first ||= watermark;
          return watermark > first || watermark >= Date.parse(event(2900).ts);
        },
        { interval: 20 },
      )
      .toBe(true);
    return running;
  };
  await Promise.all(
    projects.map(async (project, index) => {
      for (let kills = 0; kills < 2; kills++) await (await resume(project, index)).stop('SIGKILL');
    }),
  );

  // Each is frozen in the middle of its backlog, and wakes to find the broker gone.
  const readers = await Promise.all(
    projects.map(async (project, index) => {
      const running = await resume(project, index);
      running.child.kill('SIGSTOP');
      return running;
    }),
  );
  await kafka.process.end('SIGKILL');
  for (const { child } of readers) child.kill('SIGCONT');
  for (const running of readers) await expect.poll(() => running.stderr).toContain('Still trying.');
  await kafka.process.start();
  const expected = await outputOf(calm);
  for (const [index, project] of projects.entries()) {
    await expect.poll(() => watermarkOf(readers[index])).toBeGreaterThan(Date.parse(event(2900).ts));
    expect((await readers[index].stop()).status).toBe(0);
    await drain(project);
    expect(await outputOf(project)).toEqual(expected);
  }
});

test('after a restore the topic is cut into the same batches, and no row is written twice', async () => {
  const project = await KafkaProject.create(kafka, { partitions: 2, keys: SINKS });
  const redis = await onRedis(project);
  // The event at 12 is late only because it came in a later batch than those at 31 and 32.
  for (const [first, second] of [
    [event(1, 1), event(2, 2)],
    [event(31, 4), event(32, 8)],
    [event(12, 16), event(33, 32)],
  ]) {
    await Promise.all([project.produce(0, first), project.produce(1, second)]);
    await project.tidemark('run', 'pipeline.yaml', ...project.flags, '--once');
  }
  await redis.call('FLUSHALL');
  const oldest = /\d{8}T\d+Z/.exec(project.files('checkpoints', '.ckp')[0])[0];
  await project.tidemark('restore', 'pipeline.yaml', ...project.flags, '--checkpoint', oldest);
  await drain(project);
  const read = (sql, name) =>
    duck(`SELECT ${sql} AS n FROM read_parquet(?) ORDER BY n`, [project.path(`${name}/**/*.parquet`)]);
  expect((await read('total::INT', 'totals')).map(({ n }) => n)).toEqual([3, 44]);
  expect((await read('n::INT', 'copy')).map(({ n }) => n)).toEqual([1, 2, 4, 8, 16, 32]);
});

/** The run stops until the pipeline says to skip. Returns the totals after that. */
async function stopsUntilSkipped(project, complaint) {
  expect(await project.once()).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(new RegExp(`${complaint}.*\nTo .*, set \`on_data_loss: skip\``)),
  });
  project.define({ on_data_loss: 'skip' });
  const { totals, stderr } = await project.run('--drain');
  expect(stderr).toMatch(new RegExp(complaint));
  return totals;
}

test('messages that were removed unread stop the run, until it is told to skip them', async () => {
  const project = await KafkaProject.create(kafka);
  await project.produce(0, event(1, 1));
  await project.run('--once');
  await project.produce(0, event(2, 2), event(3, 4), event(4, 8));
  await kafka.withAdmin((admin) =>
    admin.deleteRecords({ topics: [{ name: project.topic, partitions: [{ partition: 0, offset: 3n }] }] }),
  );
  expect(await stopsUntilSkipped(project, 'now begins at offset 3, so the 2 offsets from 1 on went unread')).toEqual([
    total(0, 9),
  ]);
});

test('a topic that was created again is noticed, even when it has grown past the old offsets', async () => {
  const project = await KafkaProject.create(kafka, { partitions: 2 });
  await project.produce(0, event(1, 1));
  await project.run('--once');
  await kafka.withAdmin((admin) => admin.deleteTopics({ topics: [project.topic] }));
  await kafka.createTopic(project.topic, 1);
  await project.produce(0, event(2, 2), event(3, 4));
  expect(await stopsUntilSkipped(project, 'is not the one that was read before')).toEqual([total(0, 7)]);
});

test('a log that lost its end is noticed, whether or not it has grown again', async () => {
  const projects = [await KafkaProject.create(kafka), await KafkaProject.create(kafka)];
  const segmentOf = ({ topic }) => join(kafka.logDirectory, `${topic}-0`, `${'0'.repeat(20)}.log`);
  const sizes = await Promise.all(
    projects.map(async (project) => {
      await project.produce(0, event(1, 1));
      const { size } = statSync(segmentOf(project));
      await project.produce(0, event(2, 2), event(3, 4));
      await project.run('--once');
      return size;
    }),
  );
  await kafka.process.end('SIGKILL');
  for (const [index, project] of projects.entries()) truncateSync(segmentOf(project), sizes[index]);
  await kafka.process.start();
  await projects[1].produce(0, event(4, 8), event(5, 16), event(6, 32));
  const complaint = 'it had reached offset 3, and what it held from offset 1 on is gone';
  expect(await Promise.all(projects.map((project) => stopsUntilSkipped(project, complaint)))).toEqual([
    [total(0, 7)],
    [total(0, 63)],
  ]);
});
