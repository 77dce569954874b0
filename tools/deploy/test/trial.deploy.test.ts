// One life of the default install, so the tests run in order and each goes on from the last.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { CHART, find, render } from '../src/helm.ts';
import { LocalCluster } from '../src/local/cluster.ts';
import { secretOf } from '../src/local/objects.ts';

const SECRETS = {
  'ingest-token': 'in$(HOME)"\'{{x}}',
  'admin-token': 'ad${x}%41#\\',
  'redis-password': '--r @:/?#%41 "\'$(PATH)\\',
  'postgres-password': 'p @:/?#%41 "\'$(PATH)\\',
};
const ROLES = ['gateway', 'worker', 'sealer', 'sink', 'admin'];
const values = { credentials: { existingSecret: 'mine' } };
// Ahead of the clock, so that no window closes until an event closes it, however slow the machine.
const START_MS = Math.ceil(Date.now() / 10_000) * 10_000 + 1_800_000;

/** The click pipeline, and all that reads mounted files: a lookup table, and a task with its SQL. */
const changed = {
  ...values,
  pipelines: {
    clicks: `${readFileSync(`${CHART}/files/clicks.yaml`, 'utf8')}
  titles:
    sql: |
      SELECT window_start, title, count(*) AS pv
      FROM tumble(events, INTERVAL 10 SECOND) JOIN pages USING (page_id) GROUP BY ALL
    sinks: [{ type: postgres, url: "\${DATABASE_URL}" }]
tables:
  pages: { path: tables/pages.csv }
tasks:
  url: \${DATABASE_URL}
  kinds:
    total: { results: { total: sql/total.sql } }
`,
  },
  files: {
    'tables/pages.csv': 'page_id,title\np0,{{ .Values }} $(HOME) <no value>\n',
    'sql/total.sql': 'SELECT count(*) AS n FROM events JOIN pages USING (page_id)',
  },
};

let cluster: LocalCluster;
let installed;
const pod = (name) => cluster.running(name)[0];
const addPod = (role) => cluster.addPod('Deployment', `tidemark-${role}`);

/** Through the Service, on a new connection, so that readiness counts each time. */
async function call(role, path, body?) {
  const authorization = `Bearer ${SECRETS[role === 'gateway' ? 'ingest-token' : 'admin-token']}`;
  const reply = await fetch(`http://${cluster.addressOf(`tidemark-${role}`)}/v1/pipelines/clicks${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { authorization, connection: 'close', ...(body && { 'content-type': 'application/json' }) },
    body: JSON.stringify(body),
  });
  return { status: reply.status, ...(await reply.json()) };
}

/** 60 clicks of 20 users on 3 pages, late enough in their window to close the one before. */
async function sendWindow(index) {
  const event_time = new Date(START_MS + index * 10_000 + 5000);
  const events = Array.from({ length: 60 }, (_, n) => ({ user_id: `u${n % 20}`, page_id: `p${n % 3}`, event_time }));
  expect(await call('gateway', '/events', events)).toMatchObject({ status: 202, accepted: 60 });
}

async function select(sql) {
  const [host, port] = cluster.addressOf('tidemark-postgres').split(':');
  const client = new pg.Client({ host, port: Number(port), user: 'tidemark', password: SECRETS['postgres-password'] });
  await client.connect();
  return (await client.query(sql).finally(() => client.end())).rows;
}

async function expectWindows(count) {
  const rows = Array.from({ length: count }, (_, n) => ({ at: new Date(START_MS + n * 10_000), uv: '20', pv: '60' }));
  await expect.poll(() => select('SELECT window_start AS at, uv, pv FROM uv ORDER BY 1')).toEqual(rows);
}

async function partitionsByWorker() {
  const owners = (await call('admin', '')).partitions.map(({ owner }) => owner);
  return [...new Set(owners)].map((owner) => owner && owners.filter((other) => other === owner).length);
}

async function helmTest(timeoutSeconds?) {
  const template = structuredClone(find(installed, 'Pod', 'tidemark-test'));
  const [container] = template.spec.containers;
  if (timeoutSeconds) container.env.push({ name: 'PATIENCE_SECONDS', value: timeoutSeconds });
  return (await cluster.start(template, container)).ended;
}

/** Starts the new pods beside the old, and gives the function that ends the old. */
async function surge(manifests) {
  const old = ROLES.flatMap((role) => cluster.running(role));
  await cluster.apply(manifests);
  await cluster.startAll(manifests.filter(({ kind }) => kind === 'Deployment'));
  return async () => {
    for (const { status, output } of await Promise.all(old.map((each) => each.stop()))) expect(status, output).toBe(0);
  };
}

beforeAll(async () => {
  cluster = new LocalCluster();
  installed = render(values);
  await cluster.apply([...installed, secretOf('mine', SECRETS)]);
  await cluster.startAll(installed);
}, 180_000);
afterAll(() => cluster?.close());

describe('the trial system', () => {
  test('holds no development files in its image', () => {
    const files = readdirSync(join(cluster.folder, 'image/tidemark'), { recursive: true });
    expect(files).toContain('node_modules/@duckdb/node-bindings/package.json');
    expect(files.filter((name) => /node_modules\/(@tidemark|typescript|vitest|nx)$|\.map$/.test(name))).toEqual([]);
  });

  test('passes every probe and its helm test, with a Redis that keeps its data', async () => {
    for (const name of [...ROLES, 'redis', 'postgres'])
      expect(await pod(name).passes('livenessProbe'), name).toBe(true);
    expect(await helmTest()).toEqual({ status: 0, output: 'Every service is ready, and working on: clicks.\n' });
    const setting = async (name) => (await pod('redis').exec('redis-cli', '-p', '6379', 'config', 'get', name)).output;
    expect(await setting('appendonly')).toBe('appendonly\nyes\n');
    expect(await setting('maxmemory-policy')).toBe('maxmemory-policy\nnoeviction\n');
  });

  test('asks for its tokens', async () => {
    expect((await fetch(`${pod('admin').url}/v1/pipelines`)).status).toBe(401);
    const reply = await fetch(`${pod('gateway').url}/v1/pipelines/clicks/events`, { method: 'POST', body: '[]' });
    expect(reply.status).toBe(401);
  });

  test('counts each event once in Postgres while workers come and go', async () => {
    await sendWindow(0);
    const first = pod('worker');
    await Promise.all([1, 2].map(async () => (await addPod('worker')).untilReady()));
    await sendWindow(1);
    await expect.poll(partitionsByWorker).toEqual([4, 4, 4]);
    const [, { status }] = await Promise.all([sendWindow(2), first.stop()]);
    expect(status).toBe(0);
    await expect.poll(partitionsByWorker).toEqual([6, 6]);
    await sendWindow(3);
    await expectWindows(3);
    await expect.poll(() => select('SELECT count(*), sum(pv) FROM top_pages')).toEqual([{ count: '9', sum: '180' }]);
  });

  test('runs commands inside its containers, which see the same checkpoints', async () => {
    const [status, taken] = await Promise.all([
      pod('worker').exec('tidemark', 'status'),
      pod('admin').exec('tidemark', 'checkpoint', 'take', '/etc/tidemark/clicks.yaml'),
    ]);
    expect(status).toEqual({ status: 0, output: expect.stringContaining('clicks') });
    const [id] = /\d{8}T\d{9}Z/.exec(taken.output);
    expect((await pod('sink').exec('tidemark', 'checkpoint', 'list', 'clicks.yaml')).output).toContain(id);
    expect(existsSync(join(cluster.folder, 'claims/tidemark-storage/checkpoints/default/clicks/identity'))).toBe(true);
  });

  test('stays alive without Redis, serves rows from Postgres, and goes on when Redis returns', async () => {
    await pod('redis').stop();
    const passing = (probe) => Promise.all(ROLES.map((role) => pod(role).passes(probe)));
    await expect.poll(() => passing('readinessProbe')).toEqual([false, false, false, false, true]);
    expect(await passing('livenessProbe')).toEqual([true, true, true, true, true]);
    expect(await call('admin', '/queries/uv/rows')).toMatchObject({ source: 'postgres', rows: { length: 3 } });
    expect(await helmTest('0')).toEqual({
      status: 1,
      output: expect.stringContaining('admin: GET /readyz answered 503'),
    });

    await cluster.addPod('StatefulSet', 'tidemark-redis');
    await Promise.all(ROLES.map((role) => pod(role).untilReady()));
    await sendWindow(4);
    await expectWindows(4);
  });

  test('rolls to a changed pipeline, with a lookup table and a task', async () => {
    const oldGateway = pod('gateway');
    const endOld = await surge(render(changed));
    expect([await oldGateway.passes('readinessProbe'), await oldGateway.passes('livenessProbe')]).toEqual([
      false,
      true,
    ]);
    await sendWindow(5);
    await endOld();
    await sendWindow(6);
    await expectWindows(6);
    await expect
      .poll(() => select('SELECT title, pv FROM titles ORDER BY window_start DESC LIMIT 1'))
      .toEqual([{ title: '{{ .Values }} $(HOME) <no value>', pv: '20' }]);

    await expect.poll(async () => (await call('admin', '')).totals.events).toBe(420);
    const { id } = await call('admin', '/tasks', { kind: 'total', parameters: {} });
    await expect
      .poll(() => call('admin', `/tasks/${id}`))
      .toMatchObject({ status: 'succeeded', results: { total: { rows: [{ n: 140 }] } } });
  });

  test('goes back only once the roll-back hook has run', async () => {
    const later = ROLES.flatMap((role) => cluster.running(role));
    await cluster.apply(installed);
    const gateway = await addPod('gateway');
    await expect.poll(() => gateway.log).toContain('is an earlier version');
    expect(await gateway.passes('readinessProbe')).toBe(false);

    const { template } = find(installed, 'Job', 'tidemark-roll-back').spec;
    const sidecar = await (await cluster.start(template, template.spec.initContainers[0])).untilReady();
    expect((await (await cluster.start(template, template.spec.containers[0])).ended).status).toBe(0);
    expect((await sidecar.stop()).status).toBe(0);

    await Promise.all(ROLES.map(async (role) => (role === 'gateway' ? gateway : await addPod(role)).untilReady()));
    await Promise.all(later.map((each) => each.stop()));
    await sendWindow(7);
    await expectWindows(7);
  });
});
