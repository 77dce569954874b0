import { at, freePort, Project, startRedis, toLines } from '@tidemark/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';

const stream = (more) => ({
  source: { type: 'http' },
  schema: { who: 'string', page: 'string', n: 'long', t: 'timestamp' },
  time: { column: 't', watermark: '0s' },
  ...more,
});
const blocklist = { key: 'who', window: '1h', limit: 100 };
const PIPELINE = {
  name: 'shop',
  partitions: 2,
  streams: { views: stream({ blocklist }), orders: stream({ blocklist }) },
  queries: Object.fromEntries(
    Object.entries({
      paid: `SELECT v.t, v.page, o.n FROM views v LEFT JOIN orders o
        ON o.page = v.page AND o.t BETWEEN v.t AND v.t + INTERVAL 10 SECOND`,
      revenue: 'SELECT window_start, sum(n) AS total FROM tumble(paid, INTERVAL 1 MINUTE) GROUP BY ALL',
      growth: `SELECT window_start, pv - lag(pv) OVER (ORDER BY window_start) AS more
        FROM (SELECT window_start, count(*) AS pv FROM tumble(views, INTERVAL 10 SECOND) GROUP BY ALL)`,
      top: 'SELECT page, n * 2 AS twice FROM views QUALIFY row_number() OVER (PARTITION BY page ORDER BY n DESC) <= 2',
    }).map(([name, sql]) => [name, { sql, sinks: [], ...(name === 'top' && { mode: 'update' }) }]),
  ),
};
const event = (second, n = 1, who = 'ann') => ({ who, page: '/a', n, t: at(second) });

let redis;
beforeAll(async () => {
  redis = await startRedis();
});
afterAll(() => redis?.stop());

async function serve(flags) {
  const project = new Project({ 'pipeline.yaml': PIPELINE });
  const url = `http://127.0.0.1:${await freePort()}`;
  const running = project.start(['run', 'pipeline.yaml', '--port', new URL(url).port, ...flags]);
  await expect.poll(() => running.stderr).toContain(`serving ${url}`);
  const call = async (path, method = 'GET', body = undefined) => {
    const reply = await fetch(`${url}/v1/pipelines/shop${path}`, { method, body });
    return { status: reply.status, ...(await reply.json()) };
  };
  const send = (name, ...events) => call(`/streams/${name}/events`, 'POST', toLines(events));
  const operator = async (name) => (await call('/watermarks')).operators.find(({ id }) => id === name);
  const rows = async (query, search = '') => (await call(`/queries/${query}/rows${search}`)).rows;
  return { project, running, url, call, send, operator, rows };
}

async function namesTheSilentStream({ call, send, operator }) {
  expect(await call('/events', 'POST', toLines([event(1)]))).toMatchObject({
    status: 404,
    error: expect.stringMatching(/views, orders.*streams\/STREAM\/events/),
  });
  expect(await send('veiws', event(1))).toMatchObject({ status: 404, error: expect.stringContaining('views, orders') });
  const views = [event(1, 5), event(12, 9), event(13, 7), event(35, 1), { t: 'soon' }];
  expect(await send('views', ...views)).toMatchObject({ status: 202, accepted: 4, rejected: 1 });
  await expect.poll(() => operator('paid#3')).toMatchObject({ rows: 4, held_by: { stream: 'orders', split: null } });
  await expect.poll(async () => (await call('')).explanation).toContain('stream "orders" has had no event at all');
  expect(await call('/watermarks')).toMatchObject({
    watermark: null,
    streams: [
      { stream: 'views', watermark: at(35), totals: { events: 4, rejected: 1 } },
      { stream: 'orders', watermark: null, totals: { events: 0 } },
    ],
    splits: [{ stream: 'views', split: 'http' }],
  });
}

async function givesRows({ call, send, operator, rows }) {
  await send('orders', event(3, 40), event(30, 2), { n: 'many' });
  await expect.poll(() => rows('paid', '?order=t')).toMatchObject([{ n: 40 }, { n: null }, { n: null }]);
  await expect.poll(() => rows('revenue', '?open=true')).toMatchObject([{ total: 40 }]);
  await expect.poll(() => rows('growth', '?order=window_start')).toMatchObject([{ more: null }, { more: 1 }]);
  await expect.poll(() => rows('top', '?order=twice desc')).toMatchObject([{ twice: 18 }, { twice: 14 }]);
  expect(await call('/queries/paid/rows?open=true')).toMatchObject({
    status: 400,
    error: expect.stringContaining('join "paid#3"'),
  });

  await expect.poll(() => operator('revenue')).toMatchObject({ watermark: at(20), held_by: { stream: 'orders' } });
  for (const id of ['paid#3', 'revenue', 'top']) expect((await operator(id)).state_bytes).toBeGreaterThan(0);
  const { open_windows: open } = await call('');
  expect(open.map(({ query, count }) => `${query} ${count}`)).toEqual(['revenue 1', 'growth#1 1']);
  expect((await call('/windows')).windows.map(({ query }) => query)).toEqual(['revenue', 'growth#1']);
}

async function keepsStreamsApart({ call, url }) {
  const letters = async (search) => (await call(`/dead-letters?${search}`)).dead_letters.map(({ stream }) => stream);
  await expect.poll(async () => (await letters('')).sort()).toEqual(['orders', 'views']);
  expect([await letters('stream=orders'), await letters('stream=views&order=newest')]).toEqual([['orders'], ['views']]);

  expect(await call('/blocklist')).toMatchObject({ status: 404, error: expect.stringContaining('views, orders') });
  await call('/streams/orders/blocklist', 'POST', '{"keys":["bob"]}');
  await expect.poll(() => call('/streams/orders/blocklist')).toMatchObject({ blocked: [{ who: 'bob' }] });
  expect(await call('/streams/views/blocklist')).toMatchObject({ total: 0 });
  await call('/streams/orders/blocklist/bob', 'DELETE');
  await expect.poll(() => call('/streams/orders/blocklist')).toMatchObject({ total: 0 });

  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toContain('tidemark_stream_events_total{pipeline="shop",stream="orders"} 2');
  expect(metrics).toContain('tidemark_split_active{pipeline="shop",split="http",stream="views"} 1');
  expect(metrics).toContain('tidemark_operator_waiting{pipeline="shop",operator="paid#3"} 1');
}

test.each(['embedded', 'Redis'])('a pipeline of two streams is served and explained, on %s', async (store) => {
  const flags = store === 'Redis' ? ['--redis', redis.url] : [];
  const served = await serve(flags);
  await namesTheSilentStream(served);
  await givesRows(served);
  await keepsStreamsApart(served);

  const { project, running, url } = served;
  const status = await project.tidemark('status', '--url', url);
  expect(status.stdout).toMatch(/paid#3 +left interval join +6 .* stream orders, split http, via paid#2/);
  await running.stop();
  const { stdout } = await project.tidemark('explain', 'pipeline.yaml', ...flags);
  expect(stdout).toMatch(/paid#3: left interval join\n +├─ \[exchange\] paid#1: select/);
  expect(stdout).toMatch(/now +6 rows taken, [\d.]+K?B of state, .*\n +held back +by its input paid#2: .*"orders"/);
});
