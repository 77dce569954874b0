import { request as httpRequest } from 'node:http';
import { gzipSync } from 'node:zlib';
import { at, freePort, Project, startRedis, toLines } from '@tidemark/testing';
import { Ajv } from 'ajv';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';

const W = 'FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const PIPELINE = {
  name: 'visits',
  source: { type: 'http' },
  schema: { who: 'string', n: 'long', ts: 'timestamp' },
  time: { column: 'ts', watermark: '5s' },
  partition_by: 'who',
  partitions: 3,
  ingest: { max_body: '64KB', max_backlog: '128KB' },
  queries: {
    uv: { sql: `SELECT window_start, approx_count_distinct(who) AS uv, count(*) AS pv ${W}`, sinks: [] },
    ranking: { sql: 'SELECT who, sum(n) AS total FROM events GROUP BY who ORDER BY total DESC', sinks: [] },
  },
};
const TOKENS = { TIDEMARK_INGEST_TOKEN: 'ingest-secret', TIDEMARK_ADMIN_TOKEN: 'admin-secret' };
const visit = (who, second = 1, n = 1) => ({ who, n, ts: at(second) });

let redis;
let namespaces = 0;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis?.stop());

/** A running pipeline, and a client that holds every reply to the OpenAPI document. */
async function serve(
  store,
  { project = new Project({ 'pipeline.yaml': PIPELINE }), namespace = `n${++namespaces}`, env = TOKENS } = {},
) {
  const url = `http://127.0.0.1:${await freePort()}`;
  const flags = store === 'Redis' ? ['--redis', redis.url, '--namespace', namespace] : [];
  const running = project.start(['run', 'pipeline.yaml', '--port', new URL(url).port, ...flags], env);
  await expect.poll(() => running.stderr).toContain(`serving ${url}`);
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  const ajv = new Ajv({ strict: false, validateFormats: false });
  const call = async (method, path, { token = env.TIDEMARK_ADMIN_TOKEN, headers, body } = {}) => {
    const reply = await fetch(`${url}/v1/pipelines${path}`, {
      method,
      body,
      headers: { authorization: `Bearer ${token}`, ...headers },
    });
    const text = await reply.text();
    const route = `/v1/pipelines${path
      .split('?')[0]
      .replace(/^\/\w+/, '/{name}')
      .replace(/queries\/\w+/, 'queries/{query}')}`;
    const schema = paths[route][method.toLowerCase()].responses[reply.status]?.content['application/json'].schema;
    if (reply.status !== 400) expect(ajv.validate(schema, JSON.parse(text)), ajv.errorsText()).toBe(true);
    return { status: reply.status, headers: reply.headers, text, ...JSON.parse(text) };
  };
  const send = (body, headers = {}) =>
    call('POST', '/visits/events', {
      token: env.TIDEMARK_INGEST_TOKEN,
      headers,
      body: Array.isArray(body) ? toLines(body) : body,
    });
  const get = (path) => call('GET', `/visits${path}`);
  const eventCount = async () => (await get('')).totals.events;
  return { url, project, namespace, running, call, send, get, eventCount };
}

describe.each(['embedded', 'Redis'])('on %s', (store) => {
  test('takes each kind of body, names rejected lines, and refuses what it cannot take', async () => {
    const { send, get, call, eventCount } = await serve(store);
    const json = { 'content-type': 'application/json' };
    const replies = [
      await send(JSON.stringify(visit('a')), json),
      await send(JSON.stringify([visit('a'), visit('b')], null, 2), json),
      await send(gzipSync(toLines([visit('c')])), {
        'content-type': 'application/x-ndjson',
        'content-encoding': 'gzip',
      }),
      await send(`ts,who\n${at(1)},d\nnever,e\n`, { 'content-type': 'text/csv' }),
      await send(''),
    ];
    expect(replies.map(({ status, accepted, rejected }) => [status, accepted, rejected])).toEqual([
      [202, 1, 0],
      [202, 2, 0],
      [202, 1, 0],
      [202, 1, 1],
      [202, 0, 0],
    ]);
    expect(replies[3].errors).toEqual([{ line: 3, reason: expect.stringContaining('ts: "never" is not a time') }]);

    const refused = [
      await send(' '.repeat(65 << 10)),
      await send(gzipSync(toLines(Array(20_000).fill(visit('bomb'))))),
      await send(gzipSync(toLines([visit('cut')])).subarray(0, -6)),
      await send('<a/>', { 'content-type': 'text/xml' }),
      await call('POST', '/visit/events', { token: TOKENS.TIDEMARK_INGEST_TOKEN, body: '{}' }),
    ];
    expect(refused.map(({ status }) => status)).toEqual([413, 413, 400, 415, 404]);
    await expect.poll(eventCount).toBe(5);
    await expect
      .poll(async () => (await get('/dead-letters')).dead_letters)
      .toMatchObject([{ kind: 'rejected', origin: 'http', line: 3, event: 'never,e' }]);
  });

  test('what is acknowledged survives SIGKILL, and a key counts once whichever process gets it', async () => {
    const first = await serve(store);
    const bodies = Array.from({ length: 60 }, (_, index) => [visit(`u${index}`), visit('shared')]);
    const sendAll = ({ send }) =>
      Promise.all(bodies.flatMap((body, index) => [1, 2].map(() => send(body, { 'idempotency-key': `k${index}` }))));
    const unkeyed = Promise.all(bodies.map((body) => first.send(body)));
    expect(new Set([...(await sendAll(first)), ...(await unkeyed)].map(({ status }) => status))).toEqual(
      new Set([202]),
    );
    await first.running.stop('SIGKILL');

    const second = await serve(store, first);
    expect(new Set((await sendAll(second)).map(({ accepted, repeated }) => `${accepted} ${repeated}`))).toEqual(
      new Set(['2 true']),
    );
    expect((await second.send([visit('other')], { 'idempotency-key': 'k1' })).status).toBe(422);
    await second.send([visit('last', 15)]);
    await expect
      .poll(async () => (await second.get('/queries/uv/rows')).rows)
      .toEqual([{ window_start: at(0), uv: 61, pv: 240 }]);
  });

  test('a pause lets the backlog fill to 429, and a resume loses nothing', async () => {
    const { send, call, get, eventCount } = await serve(store);
    await call('POST', '/visits/pause');
    const body = Array(1000).fill(visit('a'));
    let accepted = 0;
    let reply;
    await expect
      .poll(async () => {
        reply = await send(body);
        accepted += reply.accepted ?? 0;
        return reply.status;
      })
      .toBe(429);
    expect([reply.headers.get('retry-after'), (await get('/watermarks')).explanation]).toEqual([
      '1',
      'The pipeline is paused.',
    ]);
    await call('POST', '/visits/resume');
    await expect.poll(eventCount).toBe(accepted);
    await expect.poll(async () => (await send(body)).status).toBe(202);
  });

  test('says what holds a window open, and serves rows, uniques, metrics and checkpoints', async () => {
    const { url, project, send, get, call } = await serve(store);
    await send([visit('a', 1, 5), visit('b', 2), visit('b', 11), visit('c', 12, 3), visit('d', 21, 0)]);
    await send(`{"who":"big","n":9007199254740993,"ts":"${at(25)}"}`);
    const holds =
      'The window of "uv" that ends at 2025-08-27T12:00:30Z is open because split "http" has come only to 2025-08-27T12:00:25.000Z, and must bring an event at or after 2025-08-27T12:00:35Z.';
    await expect.poll(async () => (await get('/watermarks')).explanation).toContain(holds);
    await expect
      .poll(async () => (await get('/queries/ranking/rows?limit=1')).text)
      .toContain('"total":5,"complete":true,"rows":[{"who":"big","total":9007199254740993}]');
    await expect.poll(async () => (await get('/queries/uv/uniques')).windows).toBe(2);

    const whos = async (search) => (await get(`/queries/ranking/rows?${search}`)).rows.map(({ who }) => who);
    expect([await whos('limit=2&offset=1'), await whos('order=who desc&limit=2')]).toEqual([
      ['a', 'c'],
      ['d', 'c'],
    ]);
    expect(await get('/queries/ranking/rows?order=1;DROP')).toMatchObject({
      status: 400,
      error: expect.stringContaining('does not have'),
    });
    expect((await get('/queries/uv/rows?open=true')).rows.map(({ window_start }) => window_start)).toEqual([
      at(20),
      at(10),
      at(0),
    ]);
    expect(await get('/queries/uv/uniques')).toMatchObject({ uniques: 3, from: at(0), to: at(20), complete: true });
    expect(await get(`/queries/uv/uniques?from=${at(5)}&column=uv`)).toMatchObject({ uniques: 2, windows: 1 });

    const { id } = await call('POST', '/visits/checkpoints');
    expect((await get('/checkpoints')).checkpoints[0].id).toBe(id);
    expect(await (await fetch(`${url}/metrics`)).text()).toContain('tidemark_events_total{pipeline="visits"} 6');
    const status = await project.start(['status', '--url', url], TOKENS).exited;
    expect(status.stdout).toContain(`visits: 6 events, 0 rejected, watermark ${at(20)}\n${holds}`);
    expect(await project.attempt('status', '--url', url)).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('TIDEMARK_ADMIN_TOKEN'),
    });
  });

  test('dead letters are paged, replayed once under a corrected schema, and deleted', async () => {
    const first = await serve(store);
    await first.send(toLines([1.5, 2.5, 'many'].map((n) => visit('a', 1, n))));
    await expect.poll(async () => (await first.get('/dead-letters?limit=2')).next).toEqual(expect.any(String));
    const { next } = await first.get('/dead-letters?limit=2');
    expect(await first.get(`/dead-letters?after=${next}`)).toMatchObject({ dead_letters: [{ line: 3 }], next: null });
    await first.running.stop();

    first.project.write('pipeline.yaml', { ...PIPELINE, schema: { ...PIPELINE.schema, n: 'double' } });
    const { call, get } = await serve(store, first);
    expect(await call('POST', '/visits/dead-letters/replay')).toMatchObject({ accepted: 2, rejected: 1 });
    await expect.poll(async () => (await get('/queries/ranking/rows')).rows).toEqual([{ who: 'a', total: 4 }]);
    await expect
      .poll(async () => (await get('/dead-letters')).dead_letters)
      .toMatchObject([{ line: 3, reason: expect.stringContaining('is not a number') }]);
    expect((await call('DELETE', '/visits/dead-letters?before=2020-01-01T00:00:00%2B00')).status).toBe(400);
    await call('DELETE', '/visits/dead-letters?before=2100-01-01T00:00:00Z');
    expect((await get('/dead-letters')).dead_letters).toEqual([]);
  });
});

test('each token opens only its own routes, and neither is printed', async () => {
  const { call, running } = await serve('embedded');
  const statusWith = async (token) => [
    (await call('POST', '/visits/events', { token, body: '' })).status,
    (await call('GET', '', { token })).status,
  ];
  expect([await statusWith('wrong'), await statusWith('ingest-secret'), await statusWith('admin-secret')]).toEqual([
    [401, 401],
    [202, 401],
    [401, 200],
  ]);
  expect((await running.stop()).stderr).not.toContain('secret');
});

test('without tokens, only this machine is served, and no other site in its browser', async () => {
  const { url, project } = await serve('embedded', { env: {} });
  const statusWith = (headers) =>
    new Promise((resolve) =>
      httpRequest(`${url}/v1/pipelines`, { headers }, (reply) => resolve(reply.resume().statusCode)).end(),
    );
  expect([
    await statusWith({}),
    await statusWith({ origin: 'https://site.example' }),
    await statusWith({ host: 'site.example' }),
  ]).toEqual([200, 403, 403]);
  for (const command of ['run', 'gateway', 'worker', 'admin']) {
    const refusal = await project.attempt(command, 'pipeline.yaml', '--host', '0.0.0.0', '--redis', redis.url);
    expect(refusal).toMatchObject({ status: 2, stderr: expect.stringContaining('--allow-unauthenticated') });
  }
});
