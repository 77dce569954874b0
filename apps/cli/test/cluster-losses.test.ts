import { at, comparable, readParquet, startRedis, startRedisCluster } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { clusterOf, SMALL, visits } from './cluster-project.ts';

const CHECKPOINTS = { interval: '1h' };
const PUSHED = { ...SMALL, source: { type: 'http' }, checkpoints: CHECKPOINTS };
const TOTAL = { total: { sql: 'SELECT count(*) AS n FROM events' } };

/** Without AOF, it comes back with what it last saved. */
async function goBack(redis) {
  await redis.process.end('SIGKILL');
  await redis.process.start();
}

test('a Redis that comes back older than a checkpoint is repaired, and queries are refused until it is', async () => {
  const { redis, project, flags, run, serve } = await clusterOf({ ...SMALL, checkpoints: CHECKPOINTS }, startRedis);
  project.write('in/1.jsonl', visits(1));
  await run('--once');
  await redis.call('SAVE');
  project.write('in/2.jsonl', visits(2, 3));
  await run('--once');
  project.remove('in/2.jsonl');
  await goBack(redis);

  expect(await project.attempt('query', ...flags, 'FROM uv')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/older than checkpoint .*\nRun the pipeline, which repairs that/),
  });
  const worker = await serve(['worker', 'pipeline.yaml']);
  expect(worker.stderr).toMatch(/Redis had lost data: .* was restored/);
  expect(await project.attempt('query', ...flags, 'FROM uv')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('has yet to catch up'),
  });
  await run('--drain', '--out', 'out');
  expect(project.rows('out/uv.jsonl')).toMatchObject([{ uv: 3 }]);
});

test('without checkpoints, a Redis that goes back is given the same batches again', async () => {
  const queries = { all: { sql: 'FROM events', sinks: [{ type: 'jsonl', path: 'all.jsonl' }] } };
  const keys = { ...SMALL, source: { type: 'files', path: 'in' }, checkpoints: { interval: '0' }, queries };
  const { redis, project, run } = await clusterOf(keys, startRedis);
  await run('--once');
  await redis.call('SAVE');
  project.write('in/b.jsonl', visits(1, 2));
  await run('--once');
  await goBack(redis);
  // A file that the replay needs stops every try, and not only the first.
  project.remove('in/b.jsonl');
  for (const _ of ['first', 'second']) await expect(run('--once')).rejects.toThrow('in/b.jsonl must be read again');
  project.write('in/b.jsonl', visits(1, 2));
  project.write('in/a.jsonl', visits(2, 3));
  await run('--once');
  expect(comparable(project.rows('all.jsonl'))).toEqual(comparable([...visits(1, 2), ...visits(2, 3)]));
});

test('a loss is noticed even if the gateway that acknowledged the events has stopped', async () => {
  const { redis, project, flags, serve } = await clusterOf(PUSHED, startRedis);
  const gateway = await serve(['gateway', 'pipeline.yaml']);
  await redis.call('SAVE');
  expect(await gateway.send(visits(1))).toBe(202);
  await gateway.stop();
  await goBack(redis);
  expect(await project.attempt('run', ...flags, '--drain')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/lacks events that were pushed.*\nThere is no checkpoint/),
  });
  project.write('.tidemark/_cluster/default/small/acknowledged', { version: 99 });
  expect((await project.attempt('run', ...flags, '--drain')).stderr).toContain('Use a newer release');
});

test('a gateway takes nothing more once Redis has lost what it acknowledged, until the loss is accepted', async () => {
  const { redis, project, flags, serve, run } = await clusterOf({ ...PUSHED, queries: TOTAL }, startRedis);
  const gateway = await serve(['gateway', 'pipeline.yaml']);
  expect(await gateway.send(visits(1, 2))).toBe(202);
  await project.tidemark('checkpoint', 'take', ...flags);
  await redis.call('SAVE');
  expect(await gateway.send(visits(2, 30))).toBe(202);
  await goBack(redis);

  const statuses = new Set();
  const refusal = async () => {
    const { status, error } = await gateway.post(visits(3));
    statuses.add(status);
    return error;
  };
  await expect.poll(refusal).toMatch(/partition \d lacks events that were pushed .*up to 20.*restore --replace/);
  expect([...statuses]).toEqual([503]);
  expect(await project.attempt('run', ...flags, '--once')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('lacks events that were pushed'),
  });

  expect((await project.tidemark('restore', ...flags, '--accept-loss')).stderr).toContain('may lack what was lost');
  await expect.poll(() => gateway.send(visits(3, 400), 'later')).toBe(202);
  await run('--once', '--out', 'out');
  expect(project.rows('out/total.jsonl')).toEqual([{ n: 402 }]);
});

test('a Redis that falls silent gets senders a 503, and they go on when it answers again', async () => {
  const { redis, serve } = await clusterOf(PUSHED);
  const gateway = await serve(['gateway', 'pipeline.yaml']);
  process.kill(redis.process.pid, 'SIGSTOP');
  expect(await gateway.post(visits(1), 'a')).toMatchObject({
    status: 503,
    error: expect.stringContaining('not answered'),
  });
  process.kill(redis.process.pid, 'SIGCONT');
  await expect.poll(() => gateway.send(visits(1), 'a')).toBe(202);
});

test('requests that are sent again after a restore are once in a plain query and in the archive', async () => {
  const parquet = (path) => ({ path, roll: { age: '100ms' } });
  const queries = { all: { sql: 'FROM events', sinks: [{ type: 'parquet', ...parquet('all') }] } };
  const keys = { ...PUSHED, partition_by: 'who', archive: parquet('archive'), queries };
  const { redis, project, flags, serve } = await clusterOf(keys);
  const service = await serve(['run', 'pipeline.yaml']);
  // Enough that the ledger outgrows the mark. Requests with equal events are distinct all the same.
  const requests = Array.from({ length: 400 }, (_, index) => [visits(index >> 1, 5), `key ${index}`]);
  const sendAll = async (some) => {
    for (let first = 0; first < some.length; first += 20)
      await Promise.all(some.slice(first, first + 20).map((one) => expect.poll(() => service.send(...one)).toBe(202)));
  };
  const tables = () =>
    Promise.all(
      ['all', 'archive'].map(async (path) =>
        (await readParquet(project.path(path))).map(({ who, ts }) => ({ who, ts })),
      ),
    );
  const counts = async () => (await tables()).map((rows) => rows.length);
  await sendAll(requests.slice(0, 20));
  await project.tidemark('checkpoint', 'take', ...flags);
  await sendAll(requests.slice(20, 380));
  await expect.poll(counts, { interval: 300 }).toEqual([1900, 1900]);
  expect(project.files('.tidemark/_cluster/default/small/requests').length).toBeGreaterThan(2);

  await redis.call('FLUSHALL');
  await project.tidemark('restore', ...flags);
  await sendAll(requests.toReversed());
  expect(await service.stop()).toMatchObject({ status: 0 });
  await project.tidemark('run', ...flags, '--once');
  const expected = comparable(requests.flatMap(([events]) => events));
  expect((await tables()).map(comparable)).toEqual([expected, expected]);
});

test('what a pipe gives after a restore is not taken for what the sinks had from it before', async () => {
  const queries = { all: { sql: 'FROM events', sinks: [{ type: 'parquet', path: 'all' }] } };
  const { redis, project, flags, run } = await clusterOf({ ...PUSHED, source: { type: 'stdin' }, queries });
  const pipe = (second) => {
    const running = project.start(['run', ...flags, '--once']);
    running.child.stdin.end(JSON.stringify(visits(second)[0]));
    return running.exited;
  };
  await run('--once');
  const [earlier] = /\d{8}T\d+Z/.exec(project.files('.tidemark', '.ckp').at(-1));
  await pipe(1);
  await redis.call('FLUSHALL');
  await project.tidemark('restore', ...flags, '--checkpoint', earlier);
  await pipe(2);
  expect((await readParquet(project.path('all'))).map(({ ts }) => ts).sort()).toEqual([at(1), at(2)]);
});

test('a restore that any one server of a cluster refuses leaves the state as it was', async () => {
  const keys = { ...SMALL, partitions: 6, partition_by: 'who', checkpoints: { interval: '0' } };
  const { redis, project, flags, run } = await clusterOf(keys, startRedisCluster);
  await run('--once');
  await project.tidemark('checkpoint', 'take', ...flags);
  project.write('in/1.jsonl', visits(1, 30));
  await run('--once');
  project.remove('in/1.jsonl');
  const holdsOutbox = (node) => node.call('EXISTS', 'tidemark:{default:small:all}:meta').catch(() => 0);
  // Its keys are the last to be replaced.
  const last = redis.nodes[(await Promise.all(redis.nodes.map(holdsOutbox))).indexOf(1)];
  for (const [refuse, allow, reason] of [
    ['ACL SETUSER default -restore', 'ACL SETUSER default +restore', 'NOPERM'],
    ['ACL SETUSER default -rename', 'ACL SETUSER default +rename', 'NOPERM'],
    ['CONFIG SET maxmemory 1', 'CONFIG SET maxmemory 0', 'out of memory'],
  ]) {
    await last.call(...refuse.split(' '));
    expect(await project.attempt('restore', ...flags, '--replace')).toMatchObject({
      status: 1,
      stderr: expect.stringContaining(reason),
    });
    await last.call(...allow.split(' '));
  }

  for (const node of redis.nodes) expect(await node.call('KEYS', '*:staged:*')).toEqual([]);
  await run('--drain', '--out', 'out');
  expect(project.rows('out/uv.jsonl')).toMatchObject([{ uv: 30 }]);
});
