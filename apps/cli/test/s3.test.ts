import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { ConflictError, openFolder } from '@tidemark/disk';
import { at, fromLines, Project, startRedis } from '@tidemark/testing';
import S3rver from 's3rver';
import { expect, onTestFinished, test, vi } from 'vitest';

/** s3rver, behind a gate that adds the conditional writes that it lacks, and that can fail on request. */
async function startS3() {
  const s3 = new S3rver({
    address: '127.0.0.1',
    port: 0,
    silent: true,
    directory: new Project().directory,
    allowMismatchedSignatures: true,
    configureBuckets: [{ name: 'bucket', configs: [] }],
  });
  const { port } = await s3.run();
  const state = { fails: () => false, conflicts: 0 };
  let turn = Promise.resolve();
  const pass = async (request, response) => {
    const { method, url, headers } = request;
    const etag =
      headers['if-match'] || headers['if-none-match']
        ? (await fetch(`http://127.0.0.1:${port}${url.split('?')[0]}`, { method: 'HEAD' })).headers.get('etag')
        : undefined;
    const isConflict = etag !== undefined && etag !== (headers['if-match'] ?? null);
    state.conflicts += Number(isConflict);
    if (isConflict || state.fails(request))
      return void response.writeHead(isConflict ? 412 : 403).end('<Error><Code>Refused</Code></Error>');
    const [reply] = await once(
      request.pipe(httpRequest({ host: '127.0.0.1', port, method, path: url, headers })),
      'response',
    );
    await once(reply.pipe(response.writeHead(reply.statusCode, reply.headers)), 'finish');
  };
  const gate = createServer((request, response) => {
    turn = turn.then(() => pass(request, response));
  });
  await once(gate.listen(0, '127.0.0.1'), 'listening');
  const environment = {
    AWS_ENDPOINT_URL: `http://127.0.0.1:${gate.address().port}`,
    AWS_ACCESS_KEY_ID: 'S3RVER',
    AWS_SECRET_ACCESS_KEY: 'S3RVER',
  };
  for (const [name, value] of Object.entries(environment)) vi.stubEnv(name, value);
  onTestFinished(async () => {
    vi.unstubAllEnvs();
    gate.close().closeAllConnections();
    s3.httpServer.closeAllConnections();
    await s3.close();
  });
  return state;
}

test('of two writers who read the same version, one wins', async () => {
  const s3 = await startS3();
  const folder = await openFolder('s3://bucket/some prefix');
  const version = await folder.swap('mark', 'first', undefined);
  const outcomes = await Promise.all(
    ['a', 'b'].map((text) =>
      folder.swap('mark', text, version).then(
        () => text,
        (error) => error,
      ),
    ),
  );
  expect(outcomes).toContainEqual(expect.any(ConflictError));
  expect([outcomes.includes((await folder.read('mark')).text), s3.conflicts]).toEqual([true, 1]);
});

test('Parquet and checkpoints go to S3, through a failed write and a restore', async () => {
  const [s3, redis] = await Promise.all([startS3(), startRedis()]);
  onTestFinished(() => redis.stop());
  const sql = 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 1 HOUR) GROUP BY ALL';
  const project = new Project({
    'pipeline.yaml': {
      name: 'p',
      source: { type: 'files', path: 'in' },
      schema: { ts: 'timestamp' },
      time: { column: 'ts' },
      partitions: 2,
      archive: 's3://bucket/events',
      checkpoints: { path: 's3://bucket/checkpoints' },
      queries: { q: { sql, sinks: [{ type: 'parquet', path: 's3://bucket/q' }] } },
    },
    'in/1.jsonl': [0, 3600, 3601, 7200].map((second) => ({ ts: at(second) })),
  });
  const flags = ['pipeline.yaml', '--redis', redis.url];
  s3.fails = ({ method, url }) => method === 'PUT' && /^\/bucket\/q\/.*hour(=|%3D)13/.test(url);
  expect(await project.attempt('run', ...flags, '--once')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('cannot write to s3://bucket/q'),
  });
  s3.fails = () => false;

  await redis.call('FLUSHALL');
  await project.tidemark('restore', ...flags);
  await project.tidemark('run', ...flags, '--drain');
  const names = await (await openFolder('s3://bucket/q')).list('');
  expect(names.map((name) => name.replace(/part-.*/, ''))).toEqual([
    '_tidemark/_mark',
    ...[12, 13, 14].map((hour) => `date=2025-08-27/hour=${hour}/`),
  ]);
  expect(
    fromLines(
      (await project.tidemark('query', 'pipeline.yaml', 'SELECT n FROM q ORDER BY window_start', '--redis', redis.url))
        .stdout,
    ),
  ).toEqual([{ n: 1 }, { n: 2 }, { n: 1 }]);
  await project.tidemark('verify', ...flags);
});
