// A ranking in a Redis sink, kept by real services while they and the sink's Redis fail.

import { freePort, Project, randomFrom, SEED, startRedis } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { startProxy } from './proxy.ts';

/** Videos leave the result and come back, so a missed removal shows as well as a stale value. */
const SQL = 'SELECT video, count(*) AS plays, sum(points) AS score FROM events GROUP BY video HAVING plays % 4 <> 0';
const DUMP = `local hashes = {}
  for _, key in ipairs(redis.call('KEYS', 'video:*')) do hashes[key] = redis.call('HMGET', key, 'plays', 'score') end
  local hot, flat = {}, redis.call('ZRANGE', 'hot', 0, -1, 'WITHSCORES')
  for index = 1, #flat, 2 do hot[flat[index]] = flat[index + 1] end
  return cjson.encode({ hashes = hashes, hot = hot })`;
/** What a sink sends to set rows, and to commit its mark: the head, two versions, and a state. */
const ROWS = /"windowEnd"/;
const COMMIT = /:head(\r\n\$16\r\n\d{16}){2}/;

function batchAnswerTo(events) {
  const totals = new Map();
  for (const { video, points } of events) {
    const { plays = 0, score = 0 } = totals.get(video) ?? {};
    totals.set(video, { video, plays: plays + 1, score: score + points });
  }
  const rows = [...totals.values()].filter(({ plays }) => plays % 4 !== 0);
  return {
    ranking: rows.sort((a, b) => b.score - a.score || a.video - b.video),
    keys: {
      hashes: Object.fromEntries(rows.map(({ video, plays, score }) => [`video:${video}`, [`${plays}`, `${score}`]])),
      hot: Object.fromEntries(rows.map(({ video, score }) => [video, `${score}`])),
    },
  };
}

test('writers killed and frozen, its Redis rolled back and emptied, and the pipeline restored', async () => {
  const [store, cache] = await Promise.all([startRedis(), startRedis()]);
  onTestFinished(() => Promise.all([store.stop(), cache.stop()]).then(() => {}));
  const proxy = await startProxy(cache.port);
  const sink = {
    type: 'redis',
    url: `redis://127.0.0.1:${proxy.port}`,
    hash: 'video:{video}',
    sorted_set: { key: 'hot', member: '{video}', score: 'score' },
  };
  const project = new Project({
    'input/.keep': '',
    'pipeline.yaml': {
      name: 'videos',
      source: { type: 'files', path: 'input', max_files_per_trigger: 1, on_data_loss: 'skip' },
      schema: { video: 'long', points: 'long' },
      partition_by: 'video',
      partitions: 2,
      checkpoints: { interval: '0s' },
      queries: { stats: { sql: SQL, sinks: [sink] } },
    },
  });
  const command = (...args) => project.tidemark(...args, '--redis', store.url);
  const start = async (role) => {
    const port = await freePort();
    const flags = ['--port', String(port), '--redis', store.url, '--lease-ttl', '2s'];
    const service = project.start([role, 'pipeline.yaml', ...flags]);
    service.url = `http://127.0.0.1:${port}`;
    await expect.poll(async () => (await fetch(`${service.url}/readyz`)).status).toBe(200);
    return service;
  };
  const { below } = randomFrom(SEED);
  const batches = [];
  const load = (count) => {
    for (let batch = 0; batch < count; batch++) {
      batches.push(Array.from({ length: 200 }, () => ({ video: below(300), points: below(9) - 3 })));
      project.write(`input/${batches.length}.jsonl`, batches.at(-1));
    }
  };
  const contents = async () => JSON.parse(await cache.call('EVAL', DUMP, 0));
  const expectBatchAnswer = () => expect.poll(contents).toEqual(batchAnswerTo(batches.flat()).keys);
  const holdNext = async (write) => {
    const count = proxy.held.length + 1;
    proxy.shouldHold = (text) => write.test(text);
    load(2);
    await expect.poll(() => proxy.held.length).toBe(count);
    proxy.shouldHold = () => false;
  };

  const [killed, admin] = await Promise.all(['sink', 'admin', 'gateway', 'worker', 'sealer'].map(start));
  load(3);
  await expectBatchAnswer();
  await Promise.all([command('checkpoint', 'take', 'pipeline.yaml'), cache.call('SAVE')]);

  // One dies with its rows written and its mark on the way; the next freezes with its rows on the way.
  await holdNext(COMMIT);
  await killed.stop('SIGKILL');
  const frozen = await start('sink');
  await expectBatchAnswer();
  await holdNext(ROWS);
  frozen.child.kill('SIGSTOP');
  load(2);
  const survivor = await start('sink');
  await expectBatchAnswer();

  // Their writes now arrive last, where nothing would correct them.
  proxy.release();
  frozen.child.kill('SIGCONT');
  await frozen.stop();
  expect(await contents()).toEqual(batchAnswerTo(batches.flat()).keys);

  load(2);
  await cache.process.end('SIGKILL');
  await cache.process.start();
  await expectBatchAnswer();
  await cache.call('FLUSHALL');
  await expectBatchAnswer();

  // The restored state skips the last file, which is gone, so the sink holds rows that must go.
  project.remove(`input/${batches.length}.jsonl`);
  batches[batches.length - 1] = [];
  await command('restore', 'pipeline.yaml', '--replace');
  load(1);
  await expectBatchAnswer();
  const page = async () => (await fetch(`${admin.url}/v1/pipelines/videos/queries/stats/rows?limit=1000`)).json();
  await expect.poll(page).toMatchObject({ source: 'redis', rows: batchAnswerTo(batches.flat()).ranking });
  expect(await survivor.stop()).toMatchObject({ status: 0 });
  expect(await contents()).toEqual(batchAnswerTo(batches.flat()).keys);
});
