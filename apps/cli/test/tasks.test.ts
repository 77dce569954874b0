import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readdirSync } from 'node:fs';
import { request } from 'node:http';
import { text as textOf } from 'node:stream/consumers';
import { freePort, POSTGRES_PASSWORD, Project, startPostgres, startRedis } from '@tidemark/testing';
import { Ajv } from 'ajv';
import { afterAll, beforeAll, expect, test } from 'vitest';

const TOKEN = 'admin-secret';
const KINDS = {
  total: {
    parameters: { plus: { type: 'long', default: 0 } },
    results: { total: 'SELECT sum(amount) + $plus AS total FROM events' },
  },
  // It runs for as long as the lookup table says, which is for ever until a test says otherwise. It sleeps, to leave
  // the processor to others.
  gated: { results: { spun: 'SELECT count(*) AS turns FROM gate, range(gate.turns) WHERE sleep_ms(1) IS NULL' } },
  broken: { results: { number: 'SELECT who::BIGINT AS n FROM events' } },
};
const SPUN = { spun: { columns: [{ name: 'turns', type: 'BIGINT' }], rows: [{ turns: 3 }] } };
let postgres;
let redis;
let pipelines = 0;

beforeAll(async () => {
  [postgres, redis] = [await startPostgres(), await startRedis()];
});
afterAll(() => Promise.all([postgres?.stop(), redis?.stop()]));

async function shop(store, settings = {}) {
  const name = `shop${++pipelines}`;
  const project = new Project({
    'pipeline.yaml': {
      name,
      source: { type: 'files', path: 'in' },
      schema: { who: 'string', amount: 'long' },
      partitions: 1,
      archive: true,
      tables: { gate: { path: 'gate.csv' } },
      queries: { n: { sql: 'SELECT count(*) AS n FROM events', sinks: [] } },
      tasks: { url: postgres.url, kinds: KINDS, ...settings },
    },
    'in/1.jsonl': '{"who":"ann","amount":9007199254740993}\n',
    'gate.csv': `turns\n${10 ** 15}\n`,
  });
  mkdirSync(project.path('tmp'));
  const env = {
    TIDEMARK_ADMIN_TOKEN: TOKEN,
    TMPDIR: project.path('tmp'),
    ...(store === 'Redis' && { TIDEMARK_REDIS_URL: redis.url }),
  };
  const start = (...args) => project.start(args, env);
  expect((await start('run', 'pipeline.yaml', '--once').exited).status).toBe(0);

  const task = (command, ...args) => start('task', command, 'pipeline.yaml', ...args.map(String));
  const rows = () => postgres.query('SELECT * FROM tidemark_tasks WHERE pipeline = $1 ORDER BY id', [name]);
  const latest = async () => (await rows()).at(-1);
  const serve = async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const running = start(store === 'Redis' ? 'admin' : 'run', 'pipeline.yaml', '--port', new URL(url).port);
    await expect.poll(async () => (await fetch(`${url}/readyz`)).status).toBe(200);
    return Object.assign(running, { url, call: await clientOf(url, name) });
  };
  return {
    project,
    name,
    task,
    rows,
    serve,
    submit: async (kind) => JSON.parse((await task('submit', kind).exited).stdout).id,
    reaches: (state) => expect.poll(latest).toMatchObject(state),
    latest,
    openGate: () => project.write('gate.csv', 'turns\n3\n'),
    scratchFolders: () => readdirSync(project.path('tmp')),
  };
}

/** It holds every reply to the OpenAPI document. */
async function clientOf(url, name) {
  const { paths } = await (await fetch(`${url}/openapi.json`)).json();
  const ajv = new Ajv({ strict: false, validateFormats: false });
  return async (method, path, body, token = TOKEN) => {
    const headers = { authorization: `Bearer ${token}` };
    const reply = await fetch(`${url}/v1/pipelines/${name}/tasks${path}`, { method, body, headers });
    const text = await reply.text();
    const route = `/v1/pipelines/{name}/tasks${path.split('?')[0].replace(/\d+/, '{id}')}`;
    const { schema } = paths[route][method.toLowerCase()].responses[reply.status].content['application/json'];
    expect(ajv.validate(schema, JSON.parse(text)), ajv.errorsText()).toBe(true);
    return { code: reply.status, location: reply.headers.get('location'), text, ...JSON.parse(text) };
  };
}

/** Only the length is sent, since the service may hang up on a body that it has refused. */
async function replyToLength(url, length) {
  const sent = request(url, {
    method: 'POST',
    headers: { authorization: `Bearer ${TOKEN}`, 'content-length': length },
  });
  sent.on('error', () => {}).flushHeaders();
  const [reply] = await once(sent, 'response');
  return textOf(reply).finally(() => sent.destroy());
}

async function attemptProcessOf({ child }) {
  const find = () => Number(spawnSync('pgrep', ['-P', String(child.pid)]).stdout);
  await expect.poll(find).toBeGreaterThan(0);
  return find();
}

/** An orphan that nobody reaps stays listed, as a zombie. */
const isAlive = (pid) => /^\s*[^Z\s]/.test(String(spawnSync('ps', ['-o', 'stat=', '-p', String(pid)]).stdout));

test.each(['embedded', 'Redis'])('the API takes, runs, lists, cancels and deletes tasks (%s)', async (store) => {
  const { name, serve, rows, reaches, scratchFolders } = await shop(store);
  const service = await serve();
  const { call, url } = service;
  const submit = (body) => call('POST', '', body);

  expect((await call('POST', '', '{"kind":"total"}', 'wrong')).code).toBe(401);
  for (const [body, reason] of [
    [undefined, 'the body is not JSON'],
    ['[]', 'does not name a kind'],
    ['{"kind":"total","params":{}}', 'unknown key "params"'],
    ['{"kind":"totals"}', 'Did you mean "total"?'],
    ['{"kind":"total","parameters":[]}', 'the parameters are a list'],
    ['{"kind":"total","parameters":{"plus":"1; --"}}', 'plus is "1; --", which is not a whole number'],
  ])
    expect(await submit(body)).toMatchObject({ code: 400, error: expect.stringContaining(reason) });
  expect(await replyToLength(`${url}/v1/pipelines/${name}/tasks`, 2 ** 20 + 1)).toContain('the body is over 1MB');
  expect((await call('GET', '')).tasks).toEqual([]);
  expect((await call('GET', '/kinds')).kinds[0].parameters).toEqual([
    { name: 'plus', type: 'long', list: false, required: false, default: 0 },
  ]);

  const endless = await submit('{"kind":"gated"}');
  expect(endless).toMatchObject({ code: 202, location: `/v1/pipelines/${name}/tasks/${endless.id}` });
  const pid = await attemptProcessOf(service);
  const { id } = await submit('{"kind":"total","parameters":{"plus":9223372036854775807}}');
  expect((await fetch(`${url}/readyz`)).status).toBe(200);
  await expect
    .poll(async () => (await fetch(`${url}/metrics`)).text())
    .toContain(`tidemark_tasks{pipeline="${name}",status="queued"} 1`);
  expect(await call('GET', `/${id}`)).toMatchObject({ status: 'queued', results: null });
  expect(await call('DELETE', `/${id}`)).toMatchObject({ code: 409, error: expect.stringContaining('still queued') });
  expect((await call('POST', `/${endless.id}/cancel`)).status).toBe('cancelled');

  await reaches({ status: 'succeeded' });
  expect(isAlive(pid)).toBe(false);
  expect(scratchFolders()).toEqual([]);
  const { text } = await call('GET', `/${id}`);
  expect(text).toContain('"parameters":{"plus":9223372036854775807}');
  expect(text).toContain(`"rows":[{"total":${9007199254740993n + 9223372036854775807n}}]`);
  expect((await call('POST', `/${id}/cancel`)).status).toBe('succeeded');
  expect(await call('GET', '?limit=1')).toMatchObject({ tasks: [{ id }], next: id });
  expect(await call('GET', `?before=${id}`)).toMatchObject({ tasks: [{ id: endless.id }], next: null });
  expect((await call('GET', '?status=failed')).tasks).toEqual([]);
  expect((await call('GET', '/999999')).code).toBe(404);
  expect((await call('DELETE', '')).code).toBe(400);
  expect((await call('DELETE', '?finished_before=2020-01-01T00:00:00Z')).deleted).toBe(0);
  expect(await rows()).toHaveLength(2);
  expect(await call('DELETE', `/${id}`)).toMatchObject({ code: 200, id, status: 'succeeded' });
  expect((await call('DELETE', `/${id}`)).code).toBe(404);
  expect((await call('DELETE', '?finished_before=2999-01-01T00:00:00Z')).deleted).toBe(1);
  expect(await rows()).toEqual([]);
  expect((await service.stop()).status).toBe(0);
});

test('the command line runs a task with no service, and says what went wrong', async () => {
  const { project, task, rows } = await shop('embedded');
  project.write('parameters.json', '{"plus": 2}');
  const done = await task('submit', 'total', '@parameters.json', '--wait', '--format', 'table').exited;
  expect(done).toMatchObject({ status: 0, stdout: expect.stringMatching(/succeeded.*\n {2}9007199254740995\n$/s) });

  const refused = await task('submit', 'total', '{"pluss": 2}').exited;
  expect(refused).toMatchObject({ status: 2, stdout: '', stderr: expect.stringContaining('Did you mean "plus"?') });
  expect(await rows()).toHaveLength(1);

  const failed = await task('submit', 'broken', '--wait').exited;
  expect(failed).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('result "number" failed: Conversion Error'),
  });
  const { tasks } = JSON.parse((await task('list').exited).stdout);
  expect(tasks).toMatchObject([{ status: 'failed', attempts: 1 }, { status: 'succeeded' }]);
});

test('the command line deletes finished tasks, by number or by age, and refuses one that is not', async () => {
  const { name, task, submit, rows } = await shop('embedded');
  const ids = await Promise.all([submit('total'), submit('total'), submit('total'), submit('total')]);
  const [queued, old, ...recent] = ids.sort((a, b) => a - b);
  await postgres.query(
    `UPDATE tidemark_tasks SET status = 'succeeded', results = '{}', due_at = NULL,
      finished_at = now() - CASE id WHEN $3 THEN interval '8d' ELSE interval '6d' END WHERE pipeline = $1 AND id <> $2`,
    [name, queued, old],
  );
  const remove = (...args) => task('delete', ...args).exited;
  expect(await remove(queued)).toMatchObject({ status: 1, stderr: expect.stringContaining('is still queued') });
  expect(await remove()).toMatchObject({ status: 2, stderr: expect.stringContaining('number or --older-than') });
  expect(await remove('--older-than', '7d')).toMatchObject({ status: 0, stdout: '{"deleted":1}\n' });
  expect(await remove(recent[0], '--format', 'table')).toMatchObject({ stdout: `Deleted task ${recent[0]}.\n` });
  expect((await rows()).map(({ id }) => id)).toEqual([queued, recent[1]]);
});

test('a task that takes too long fails', async () => {
  const { task } = await shop('embedded', { timeout: '200ms' });
  expect(await task('submit', 'gated', '--wait').exited).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('it ran for more than 200ms.\nRaise `tasks.timeout`.'),
  });
});

test.each(['SIGKILL', 'SIGSTOP'])('another admin takes over from one that gets %s in mid-task', async (signal) => {
  const { serve, submit, reaches, latest, openGate, scratchFolders } = await shop('Redis', {
    lease: '2s',
    max_attempts: 20,
  });
  const first = await serve();
  await submit('gated');
  const pid = await attemptProcessOf(first);
  first.child.kill(signal);
  openGate();
  const second = await serve();
  await reaches({
    status: 'succeeded',
    results: SPUN,
    runner: expect.stringContaining(`process ${second.child.pid} `),
  });
  const stored = await latest();

  if (signal === 'SIGSTOP') {
    first.child.kill('SIGCONT');
    await expect.poll(() => first.stderr).toContain("is no longer this runner's");
  }
  await expect.poll(() => isAlive(pid)).toBe(false);
  await expect.poll(scratchFolders).toEqual([]);
  expect(await latest()).toEqual(stored);
});

test('a task that keeps killing its process or its runner fails, but not for being interrupted', async () => {
  const { task, submit, reaches } = await shop('embedded', { lease: '1s', max_attempts: 2 });
  const id = await submit('gated');
  const interrupted = task('show', id, '--wait');
  await attemptProcessOf(interrupted);
  expect(await interrupted.stop('SIGINT')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('still queued'),
  });

  const runner = task('show', id, '--wait');
  process.kill(await attemptProcessOf(runner), 'SIGKILL');
  await reaches({ status: 'running', attempts: 3, error: expect.stringContaining('its process ended with SIGKILL') });
  await runner.stop('SIGKILL');
  expect(await task('show', id, '--wait').exited).toMatchObject({
    status: 1,
    stderr: expect.stringContaining(`gave up after 2 failed attempts: its runner (process ${runner.child.pid} `),
  });
});

test('a task whose job Redis has lost still runs, and an outage of Postgres only delays it', async () => {
  const { name, serve, submit, reaches } = await shop('Redis');
  const service = await serve();
  const endless = await submit('gated');
  await reaches({ status: 'running' });
  const id = await submit('total');
  const queueKeys = () => redis.call('KEYS', `*:${name}:jobs}:tasks:*`);
  await expect.poll(async () => (await queueKeys()).join()).toContain(`:tasks:${id}-0`);
  await redis.call('DEL', ...(await queueKeys()));

  await postgres.process.end('SIGINT');
  try {
    const refused = await service.call('POST', '', '{"kind":"total"}');
    expect(refused).toMatchObject({ code: 503, error: expect.stringContaining('cannot use the task table') });
    expect((await fetch(`${service.url}/readyz`)).status).toBe(200);
    await expect.poll(() => service.stderr).toContain('cannot use the task table');
    expect(refused.text + service.stderr).not.toContain(POSTGRES_PASSWORD);
  } finally {
    await postgres.process.start();
  }
  await expect.poll(async () => (await service.call('POST', `/${endless}/cancel`)).status).toBe('cancelled');
  await reaches({ id, status: 'succeeded' });
});
