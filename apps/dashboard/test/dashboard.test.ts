import { createServer } from 'node:net';
import { at, chromiumOptions, freePort, Project, startRedis, toLines } from '@tidemark/testing';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { behindPath, leastContrast, listen, openTab } from './browser.ts';

const TOKEN = 'admin-secret';
const HOSTILE = '<img src=x onerror=alert(1)><script>alert(2)</script>';
const BIG = 2n ** 63n - 1n;
const VERDICT = 'What holds the oldest window open';
const SCHEMA = { who: 'string', n: 'long', ts: 'timestamp' };
const QUERIES = {
  views: 'SELECT window_start, count(*) AS pv FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL',
  sliding: 'SELECT window_end, count(*) AS pv FROM hop(events, INTERVAL 1 MINUTE, INTERVAL 5 SECOND) GROUP BY ALL',
  visits: 'SELECT who, window_start, window_end, count(*) AS n FROM session(events, INTERVAL 20 SECOND) GROUP BY ALL',
  largest: 'SELECT who, max(n) AS most FROM events GROUP BY who',
};
const visit = (second, who = 'ann') => ({ who, n: 1, ts: at(second) });
const queriesOf = (sinks) =>
  Object.fromEntries(Object.entries(QUERIES).map(([name, sql]) => [name, { sql, sinks: sinks[name] ?? [] }]));

let browser;
beforeAll(async () => {
  browser = await chromium.launch(chromiumOptions());
});
afterAll(() => browser?.close());

async function serve(project, args, env) {
  const port = await freePort();
  const running = project.start([...args, '--port', String(port)], env);
  const url = `http://127.0.0.1:${port}`;
  await expect.poll(() => running.stderr).toContain(url);
  const call = async (path, method = 'GET', body = undefined) =>
    (
      await fetch(`${url}/v1/pipelines/shop${path}`, { method, body, headers: { authorization: `Bearer ${TOKEN}` } })
    ).json();
  return { running, url, call };
}

/** Makes letters in several results, and pages back through them. */
async function expectNewestFirst(call) {
  const listed = async () => (await call('/dead-letters?kind=rejected')).dead_letters;
  for (const group of ['a', 'b', 'c']) {
    await call('/events', 'POST', toLines([1, 2, 3, 4].map((n) => ({ ts: group + n }))));
    await expect.poll(async () => (await listed()).at(-1)?.event).toContain(`${group}4`);
  }
  const paged = [];
  for (let after = ''; after !== undefined; ) {
    const { dead_letters: letters, next } = await call(`/dead-letters?kind=rejected&order=newest&limit=2${after}`);
    paged.push(...letters);
    after = next ? `&after=${next}` : undefined;
  }
  expect(paged).toEqual((await listed()).toReversed());
}

async function signsIn({ page, textOf, complaints }) {
  await page.locator('input:focus').waitFor();
  await page.keyboard.type('wrong');
  await page.keyboard.press('Enter');
  await textOf(page.getByRole('alert')).toBe('That is not the admin token.');
  await page.getByLabel('Admin token').fill(TOKEN);
  await page.keyboard.press('Enter');
  await page.getByRole('button', { name: 'Sign out' }).waitFor();
  expect(complaints.splice(0)).toEqual([expect.stringContaining('401')]);
}

async function showsEmptyStates({ panel, textOf }) {
  await textOf(panel(VERDICT)).toContain('Waiting for the first event');
  await textOf(panel('views')).toContain('No rows yet');
  await textOf(panel('Dead letters')).toContain('No dead letters');
}

async function namesTheSlowSplit({ page, panel, textOf, eventually }) {
  await textOf(panel(VERDICT)).toMatch(/slow\.log” is holding the watermark back.*at or after 12:00:32/);
  const timeline = panel('Watermark timeline');
  const lane = (name) => timeline.getByRole('listitem').filter({ has: page.getByText(name, { exact: true }) });
  const titlesOf = (cells) => eventually(() => cells.evaluateAll((all) => all.map(({ title }) => title)));
  await titlesOf(lane('views').locator('.open')).toEqual([
    '2025-08-27 12:00:20 to 2025-08-27 12:00:30, open',
    '2025-08-27 12:01:00 to 2025-08-27 12:01:10, open',
  ]);
  await titlesOf(lane('views').locator('.sealed').last()).toEqual([
    '2025-08-27 12:00:10 to 2025-08-27 12:00:20, sealed',
  ]);
  await titlesOf(lane('sliding').locator('.open').first()).toEqual([
    '2025-08-27 11:59:30 to 2025-08-27 12:00:30, open',
  ]);
  await titlesOf(lane('sliding').locator('.sealed').last()).toEqual([
    '2025-08-27 11:59:25 to 2025-08-27 12:00:25, sealed',
  ]);
  await titlesOf(lane('visits').locator('.open')).toEqual(['2025-08-27 12:00:28 to 2025-08-27 12:00:48, open']);
  await textOf(timeline.locator('.split').first()).toMatch(/slow\.log.*holds the watermark/);
  expect(await timeline.locator('.split').count()).toBe(5);
  await timeline.getByRole('button', { name: /Show all/ }).press('Enter');
  await eventually(() => timeline.locator('.split').count()).toBeGreaterThan(200);
  await timeline.getByRole('button', { name: /Show the slowest/ }).press('Enter');
}

async function showsResults({ panel, textOf }) {
  await textOf(panel('largest').getByRole('listitem').first()).toBe(`${HOSTILE} ${BIG.toLocaleString('en')}`);
  await textOf(panel('views').locator('figcaption')).toBe('pv 200');
  await panel('views').getByRole('button', { name: 'table' }).press('Space');
  await textOf(panel('views').locator('tbody')).toMatch(/^2025-08-27 12:01:00 200 open .*12:00:00 1 ?$/);
  await panel('visits').getByLabel('Open windows').check();
  await textOf(panel('visits').locator('tbody')).toMatch(/^user199 2025-08-27 12:01:07.960 /);
  await panel('largest').getByRole('button', { name: 'table' }).click();
  await textOf(panel('largest').getByRole('row').nth(1)).toBe(`${HOSTILE} ${BIG.toLocaleString('en')}`);
}

async function hasThemes({ page, panel, eventually }) {
  const background = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  const light = await background();
  expect(await page.evaluate(leastContrast)).toBeGreaterThanOrEqual(4.5);
  await page.getByRole('button', { name: 'Dark theme' }).click();
  await eventually(background).not.toBe(light);
  expect(await page.evaluate(leastContrast)).toBeGreaterThanOrEqual(4.5);
  const dark = await background();
  // The choice and the token both outlast a reload.
  await page.reload();
  await panel(VERDICT).waitFor();
  expect(await background()).toBe(dark);
  await page.getByRole('button', { name: 'Light theme' }).click();
  await eventually(background).toBe(light);
  await page.emulateMedia({ colorScheme: 'dark' });
  await eventually(background).toBe(dark);
}

async function restsWhenHidden({ page, eventually }) {
  await page.evaluate(() => {
    const send = window.fetch;
    window.sent = 0;
    window.fetch = (...args) => ++window.sent && send(...args);
    Object.defineProperty(document, 'hidden', { value: true, configurable: true });
  });
  await page.clock.fastForward('05:00');
  expect(await page.evaluate(() => window.sent)).toBe(0);
  await page.evaluate(() => delete document.hidden);
  await eventually(() => page.evaluate(() => window.sent)).toBeGreaterThan(0);
}

test('follows an embedded run from sign-in to its end, behind a path', async () => {
  const rude = await listen(createServer((socket) => socket.destroy()));
  const sinks = {
    views: [{ type: 'jsonl', path: 'out/views.jsonl' }],
    largest: [{ type: 'postgres', url: `postgres://me:hidden@127.0.0.1:${rude}/db`, table: 'largest' }],
  };
  const project = new Project({
    'pipeline.yaml': {
      name: 'shop',
      source: { type: 'tail', path: 'logs/*.log' },
      schema: SCHEMA,
      time: { column: 'ts', watermark: '2s' },
      queries: queriesOf(sinks),
    },
    'logs/.keep': '',
  });
  const { running, url, call } = await serve(project, ['run', 'pipeline.yaml'], { TIDEMARK_ADMIN_TOKEN: TOKEN });
  await expect.poll(() => running.stderr).toContain(`Dashboard: ${url}/`);
  const address = await behindPath(url);
  const tab = await openTab(browser, address);
  const { page, panel, textOf, eventually } = tab;
  expect(tab.headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
  await signsIn(tab);
  await showsEmptyStates(tab);

  const hostile = `{"who":"${HOSTILE}","n":${BIG},"ts":"${at(28)}"}\n`;
  project.write('logs/slow.log', toLines([visit(1), visit(15), visit(29)]) + hostile);
  await textOf(panel(VERDICT)).toMatch(/Watermark 12:00:27/);
  for (let log = 0; log < 200; log++) project.write(`logs/web${log}x.log`, [visit(60 + log / 25, `user${log}`)]);
  await textOf(panel('Throughput')).toContain('204 events');
  await namesTheSlowSplit(tab);
  await showsResults(tab);

  await expectNewestFirst(call);
  await call('/events', 'POST', toLines([{ ts: HOSTILE }]));
  const letters = panel('Dead letters');
  await textOf(letters.getByRole('listitem').first()).toMatch(/^rejected .*<img .* is not a time.* http:1/);
  await textOf(letters.locator('pre').first()).toBe(JSON.stringify({ ts: HOSTILE }));
  expect(await page.locator('main img, main script').count()).toBe(0);
  await letters.getByRole('button', { name: 'Older' }).click();
  await textOf(letters.locator('pre').last()).toContain('a1');
  await letters.getByRole('button', { name: 'late' }).click();
  await textOf(letters).toContain('No late letters');

  await textOf(panel('Partitions')).toMatch(/1 on 1 worker .*Caught up 0/);
  await textOf(panel('Sinks')).toMatch(/1 of 2 failing largest table largest .*Failing .*views\.jsonl/);
  expect(await page.content()).not.toContain('me:hidden');
  await textOf(panel('Checkpoints')).toMatch(/Checkpoint \d+/);
  await textOf(panel('Watermark lag')).toMatch(/Behind newest event 40s/);
  await textOf(panel('Backlog')).toContain('Waiting for workers 0 B');
  await hasThemes(tab);
  // The history is the server's, so the reload did not empty the chart.
  await panel('Throughput').locator('canvas').waitFor();

  await page.setViewportSize({ width: 360, height: 2400 });
  await eventually(() => page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  await call('/pause', 'POST');
  await textOf(panel(VERDICT)).toContain('The pipeline is paused');
  expect(tab.complaints).toEqual([]);
  await restsWhenHidden(tab);

  await page.evaluate(() => sessionStorage.setItem(sessionStorage.key(0), 'since-replaced'));
  await page.reload();
  await textOf(page.getByRole('alert')).toBe('The server no longer takes your token.');
  await page.getByLabel('Admin token').fill(TOKEN);
  await page.keyboard.press('Enter');
  await panel(VERDICT).waitFor();

  await running.stop('SIGKILL');
  await textOf(page.getByRole('alert')).toContain('Cannot reach Tidemark');
  await textOf(panel(VERDICT)).toContain('The pipeline is paused');
  await page.getByRole('button', { name: 'Sign out' }).click();
  await eventually(() => page.evaluate(() => sessionStorage.length)).toBe(0);
  expect(tab.requests.filter((sent) => !sent.startsWith(address) || sent.includes(TOKEN))).toEqual([]);
  expect(running.stderr).not.toContain(TOKEN);
});

test('shows two pipelines of an admin service on Redis, and what is left when Redis goes', async () => {
  const [redis, cache] = [await startRedis(), await startRedis()];
  onTestFinished(() => Promise.all([redis.stop(), cache.stop()]));
  const ranking = { type: 'redis', url: cache.url, sorted_set: { key: 'most', member: '{who}', score: 'most' } };
  const freed = { sql: 'FROM events', keep_results: false, sinks: [] };
  const common = { source: { type: 'files', path: 'in' }, schema: SCHEMA, partitions: 3 };
  const project = new Project({
    'shop.yaml': {
      name: 'shop',
      ...common,
      time: { column: 'ts' },
      queries: { ...queriesOf({ largest: [ranking] }), freed },
    },
    'plain.yaml': {
      name: 'plain',
      ...common,
      queries: { all: { sql: 'SELECT count(*) AS seen FROM events', sinks: [] } },
    },
    'in/1.jsonl': [visit(1), visit(15), visit(28)],
  });
  const [{ url }, { call }] = await Promise.all([
    serve(project, ['admin', 'shop.yaml', 'plain.yaml', '--redis', redis.url]),
    serve(project, ['run', 'shop.yaml', '--redis', redis.url]),
    project.tidemark('run', 'plain.yaml', '--once', '--redis', redis.url),
  ]);
  for (const name of ['shop', 'plain'])
    await expect.poll(() => fetch(`${url}/v1/pipelines/${name}`)).toMatchObject({ ok: true });
  const { page, panel, textOf, requests, complaints } = await openTab(browser, `${url}/#plain`);
  await textOf(panel(VERDICT)).toContain('No worker is running');
  await textOf(panel('all')).toContain('seen 3');
  await textOf(panel('Partitions')).toContain('No worker');
  project.start(['worker', 'plain.yaml', '--redis', redis.url, '--no-port']);
  await textOf(panel(VERDICT)).toContain('No event time');
  expect(await panel('Watermark timeline').count()).toBe(0);

  await page.getByRole('link', { name: 'shop' }).press('Enter');
  await textOf(panel(VERDICT)).toMatch(/split “source”.*at or after 12:00:30/);
  await textOf(panel('Watermark timeline')).toMatch(/views 10s windows (sealed )+open 1 open/);
  await textOf(panel('Partitions')).toMatch(/3 on 1 worker worker@.* 0 1 2/);
  await textOf(panel('largest')).toMatch(/ann 1 1 row from Redis/);
  await textOf(panel('freed')).toMatch(/Some rows are missing\..*keep_results: false/);
  await expectNewestFirst(call);
  await textOf(panel('Dead letters')).toMatch(/12 rejected.*c4.*c3/);
  expect(complaints).toEqual([]);

  await cache.stop();
  await textOf(panel('largest')).toMatch(/Read from the store instead\. Cannot read most in Redis.* ann 1/);
  await redis.stop();
  await textOf(page.getByRole('alert')).toContain('Cannot reach the pipeline’s store');
  await textOf(panel('largest')).toContain('Try again once one of them is back');
  expect(requests.filter((sent) => !sent.startsWith(`${url}/`))).toEqual([]);
});

test('draws the graph of a join, and marks the input that holds it back', async () => {
  const stream = { source: { type: 'http' }, schema: SCHEMA, time: { column: 'ts', watermark: '0s' } };
  const paid = `SELECT v.ts, o.n FROM views v LEFT JOIN orders o
    ON o.who = v.who AND o.ts BETWEEN v.ts AND v.ts + INTERVAL 10 SECOND`;
  const queries = { paid: { sql: paid, sinks: [] }, pv: { sql: QUERIES.views.replace('events', 'paid'), sinks: [] } };
  const project = new Project({ 'p.yaml': { name: 'shop', streams: { views: stream, orders: stream }, queries } });
  const { url, call } = await serve(project, ['run', 'p.yaml']);
  await call('/streams/views/events', 'POST', toLines([visit(1), visit(22), visit(50), { ts: 'soon' }]));
  const { page, panel, textOf, eventually, complaints } = await openTab(browser, url);
  const graph = panel('Operators');
  const node = (id) => eventually(() => graph.locator(`[data-operator="${id}"] text`).allTextContents());
  const marked = () =>
    eventually(() => graph.locator('.edge.holds').evaluateAll((edges) => edges.map(({ dataset }) => dataset.to)));
  await textOf(panel(VERDICT)).toContain('Stream “orders” has had no event');
  await textOf(panel('Watermark timeline')).toMatch(/views stream at 12:00:50 .*orders stream no events yet/);
  await marked().toEqual(['paid#2', 'paid#3']);

  await call('/streams/orders/events', 'POST', toLines([visit(5), visit(35)]));
  const figures = expect.stringMatching(/^5 rows · [\d.]+ K?B$/);
  await node('paid#3').toEqual(['paid#3', 'left interval join', figures, 'watermark 12:00:35', 'waits for orders']);
  await marked().toEqual(['paid#2', 'paid#3', 'paid', 'pv']);
  await textOf(panel(VERDICT)).toMatch(/split “http” of stream “orders”.*adds 10s.*Watermark 12:00:25/i);
  await textOf(panel('Dead letters')).toContain('stream views');
  await panel('Dead letters').getByRole('button', { name: 'orders' }).click();
  await textOf(panel('Dead letters')).toContain('No dead letters');

  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    await eventually(() => page.evaluate(() => document.documentElement.dataset.theme)).toBe(colorScheme);
    expect(await page.evaluate(leastContrast)).toBeGreaterThanOrEqual(4.5);
  }
  await page.setViewportSize({ width: 360, height: 2400 });
  await eventually(async () => (await graph.locator('svg').boundingBox()).width).toBeLessThan(310);
  expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
  expect(complaints).toEqual([]);
});
