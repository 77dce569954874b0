import { at, freePort, POSTGRES_PASSWORD, Project, startPostgres, startRedis } from '@tidemark/testing';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';

const SQL = `SELECT who AS "wh""o", id, sum(n) AS score, max(ts) AS latest, max(ts)::DATE AS day, avg(n) / 3 AS third,
  'inf'::DOUBLE AS far, 'infinity'::TIMESTAMP AS never, (-count(*) / 4)::DECIMAL(9,3) AS owed, count(*) > 1 AS again,
  encode(who) AS bytes, [id] AS list, INTERVAL 14 MONTH + INTERVAL 90 SECOND AS span FROM events GROUP BY who, id`;
const BIG = 2n ** 53n;
/** The ranking. As doubles the first two scores are equal, and as text the ids and names sort otherwise. */
const RANKED = [
  ['z', 1, BIG + 1n],
  ['a', 1, BIG],
  ["'); --{", 1, 5],
  ['B', 1, 5],
  ['a', 9, 5],
  ['a', 10, 5],
  ['é', 1, 5],
  [null, 1, 5],
  ['low', 1, -3],
  ['none', 1, null],
  ['none', 2, null],
];
const EVENTS = RANKED.map(
  ([who, id, n]) => `{"who":${JSON.stringify(who)},"id":${id},"n":${n},"ts":"2025-08-27T12:00:00.123456Z"}\n`,
);
const SEARCHES = [
  '',
  'limit=3&offset=3',
  'order=-score,wh"o&offset=8',
  'order=score',
  'order=score asc&limit=3&offset=7',
  'order=score&offset=10',
  `offset=${Number.MAX_SAFE_INTEGER}`,
  `order=score&offset=${Number.MAX_SAFE_INTEGER}`,
];

let postgres;
beforeAll(async () => {
  postgres = await startPostgres();
});
afterAll(() => postgres?.stop());

async function redisForTest() {
  const redis = await startRedis();
  onTestFinished(() => redis.stop());
  return redis;
}

function projectOf(cache, table) {
  const sinks = [
    { type: 'redis', url: cache.url, sorted_set: { key: 'ranking', member: '{wh"o}:{id}', score: 'score' } },
    { type: 'postgres', url: postgres.url, table },
  ];
  const windows = {
    sql: 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 1 MINUTE) GROUP BY ALL',
    sinks: [{ type: 'postgres', url: postgres.url, table: `${table} windows` }],
  };
  const pipeline = {
    name: 'p',
    source: { type: 'files', path: 'input' },
    schema: { who: 'string', id: 'long', n: 'long', ts: 'timestamp' },
    time: { column: 'ts' },
    queries: { q: { sql: SQL, sinks }, windows, bare: { sql: 'SELECT count(*) AS n FROM events', sinks: [] } },
  };
  return new Project({ 'pipeline.yaml': pipeline, 'input/1.jsonl': EVENTS.toReversed().join('') });
}

async function serve(project, command, ...flags) {
  const port = await freePort();
  const running = project.start([command, 'pipeline.yaml', '--port', String(port), ...flags]);
  const page = async (search = '', query = 'q') => {
    const reply = await fetch(`http://127.0.0.1:${port}/v1/pipelines/p/queries/${query}/rows?${search}`);
    const text = await reply.text();
    return { status: reply.status, ...JSON.parse(text), exactly: text.slice(text.indexOf('"total"')) };
  };
  await expect.poll(page).toHaveProperty('status');
  return { running, page };
}

test('Redis, Postgres and the store give the same pages, and each fallback says why', async () => {
  const cache = await redisForTest();
  const { page, running } = await serve(projectOf(cache, 'it"s'), 'run');
  const pagesFrom = async (source) => {
    const pages = [];
    for (const search of SEARCHES) {
      const read = async () => (pages[SEARCHES.indexOf(search)] = await page(search));
      await expect.poll(read).toMatchObject({ source, total: RANKED.length, complete: true });
    }
    return pages;
  };
  const keysOf = ({ rows }) => rows.map((row) => [row['wh"o'], row.id]);
  const textsOf = (pages) => pages.map(({ exactly }) => exactly);

  const fromRedis = await pagesFrom('redis');
  const ranked = RANKED.map(([who, id]) => [who, id]);
  const lowestFirst = [...ranked.slice(0, -2).reverse(), ...ranked.slice(-2).reverse()];
  expect(fromRedis.map(keysOf)).toEqual([
    ...[ranked, ranked.slice(3, 6), ranked.slice(8)],
    ...[lowestFirst, lowestFirst.slice(7, 10), lowestFirst.slice(10)],
    ...[[], []],
  ]);
  expect(fromRedis[0].exactly).toContain(`"score":${BIG + 1n}`);
  expect(fromRedis[0]).not.toHaveProperty('fallback_reason');
  expect(await page('order=id')).toMatchObject({ source: 'store' });

  await cache.process.end('SIGKILL');
  const fromPostgres = await pagesFrom('postgres');
  expect(textsOf(fromPostgres)).toEqual(textsOf(fromRedis));
  expect(fromPostgres[0].fallback_reason).toContain(`cannot read ranking in Redis at 127.0.0.1:${cache.port}: `);

  // A table that was merely gone would be made and filled again.
  await postgres.query('ALTER TABLE _tidemark_marks RENAME mark TO away');
  const fromStore = await pagesFrom('store');
  expect(textsOf(fromStore)).toEqual(textsOf(fromRedis));
  expect(fromStore[0].fallback_reason).toMatch(/in Redis .* cannot read table it"s at .* does not exist/);
  expect(fromStore[0].fallback_reason).not.toContain(POSTGRES_PASSWORD);

  await postgres.query('ALTER TABLE _tidemark_marks RENAME away TO mark');
  await cache.process.start();
  expect(textsOf(await pagesFrom('redis'))).toEqual(textsOf(fromRedis));
  expect(await running.stop()).toMatchObject({ status: 0 });
});

test('Postgres answers while the store is silent, and for a service that never reached it', async () => {
  const redis = await redisForTest();
  const project = projectOf(redis, 'shared');
  project.write('input/2.jsonl', [{ who: 'late', id: 1, n: 0, ts: at(100) }]);
  await project.tidemark('run', 'pipeline.yaml', '--once', '--redis', redis.url);
  const first = await serve(project, 'admin', '--redis', redis.url);
  await expect.poll(() => first.page('order=id')).toMatchObject({ source: 'store' });
  await expect.poll(first.page).toMatchObject({ source: 'redis' });
  const [byId, ranking] = [await first.page('order=id'), await first.page()];
  const expectFallbacks = async ({ page }) => {
    expect(await page()).toMatchObject({ source: 'postgres', exactly: ranking.exactly });
    expect(await page('order=id')).toMatchObject({
      source: 'postgres',
      exactly: byId.exactly,
      fallback_reason: expect.stringContaining("cannot read the pipeline's store: "),
    });
    const sealed = [{ window_start: at(0), n: RANKED.length }];
    expect(await page('open=true', 'windows')).toMatchObject({ source: 'postgres', complete: false, rows: sealed });
  };

  await redis.call('CLIENT', 'PAUSE', 3_600_000);
  await expectFallbacks(first);
  expect((await first.page('order=id')).fallback_reason).toContain('no answer in 1000 ms');

  await redis.process.end('SIGKILL');
  const second = await serve(project, 'admin', '--redis', redis.url);
  await expectFallbacks(second);
  expect([(await second.page('', 'bare')).status, (await second.page('', 'nope')).status]).toEqual([503, 404]);
  await postgres.query('DROP TABLE shared');
  expect(await second.page()).toMatchObject({
    status: 503,
    error: expect.stringMatching(/in Redis .* table shared .* the pipeline's store/),
  });
});
