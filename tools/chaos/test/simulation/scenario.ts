// A pipeline, its input, and the answer that DuckDB gives for it in batch.

import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import {
  comparable,
  EXAMPLE_KEYS,
  exampleAnswerTo,
  exampleBatches,
  exampleEvents,
  throughGates,
} from '@tidemark/testing';

const W = 'FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
const QUERIES = {
  uv: { sql: `SELECT window_start, approx_count_distinct("user") AS uv, sum(n) AS n ${W}` },
  pv: { mode: 'update', sql: `SELECT window_start, page, count(*) AS pv ${W} HAVING pv % 4 <> 0` },
  top: { sql: 'SELECT "user", sum(n - 4) AS score FROM events GROUP BY ALL ORDER BY score DESC, "user" LIMIT 3' },
  rows: { sql: 'SELECT "user", n, ts FROM events WHERE n > 8' },
};
/** Requests that are sent side by side have no order of arrival to check. */
const ORDERED_QUERIES = { ties: { sql: `SELECT window_start, arg_max("user", n // 4) AS first ${W}` } };
/** Where events are dealt out by user, each partition finishes its own part of these. */
const KEYED_QUERIES = {
  running: { sql: 'SELECT "user", count(*) AS pv, sum(n) AS n FROM events GROUP BY ALL HAVING pv % 3 <> 0' },
  users: { sql: `SELECT window_start, "user", approx_count_distinct(page) + 1 AS pages ${W}` },
};
const SESSIONS = 'FROM session(events, INTERVAL 3 SECOND) GROUP BY ALL';
const session3s = { gapMs: 3000, keyOf: (event) => event.user };
/** With these, events first pass dedupe and the blocklist. */
const GATED_QUERIES = {
  sessions: { session: session3s, sql: `SELECT "user", window_start, window_end, count(*) AS steps ${SESSIONS}` },
  visits: { session: session3s, mode: 'update', sql: `SELECT "user", window_end, sum(n) AS n ${SESSIONS}` },
  sliding: {
    sql: 'SELECT window_start, count(*) AS pv FROM hop(events, INTERVAL 25 SECOND, INTERVAL 4 SECOND) GROUP BY ALL',
  },
};
const GATES = {
  dedupe: { key: ['user', 'n'], withinMs: 6000 },
  blocklist: { key: 'user', per: ['ok'], windowMs: 20_000, limit: 3 },
};
const GATE_KEYS = {
  dedupe: { key: GATES.dedupe.key, within: '6s' },
  blocklist: { key: 'user', per: 'ok', window: '20s', limit: 3, sinks: [{ type: 'console' }] },
};
/** The query that also has a Redis sink. Users leave its result and come back. */
const CACHED = { sql: 'SELECT "user", count(*) AS score FROM events GROUP BY ALL HAVING score % 4 <> 0' };

/** Pushed events have no fixed place among the markers, so their watermark is just too far behind for any to be late. */
const PUSHED_WATERMARK = '45s';

export async function scenarioOf(seed, { isPushed, isKeyed, isGated }, redisUrl) {
  const cache = {
    type: 'redis',
    url: redisUrl,
    hash: 'user:{user}',
    sorted_set: { key: 'ranking', member: '{user}', score: 'score' },
  };
  const queries = isGated
    ? { ...GATED_QUERIES, cached: { ...CACHED, sinks: [cache] } }
    : { ...QUERIES, ...(isKeyed && KEYED_QUERIES), ...(!isPushed && ORDERED_QUERIES) };
  const file = {
    name: 'sim',
    source: { type: 'http' },
    schema: EXAMPLE_KEYS.schema,
    time: { ...EXAMPLE_KEYS.time, ...(isPushed && { watermark: PUSHED_WATERMARK }) },
    archive: true,
    ...(isKeyed && { partition_by: 'user' }),
    ...(isGated && GATE_KEYS),
    queries: Object.fromEntries(Object.entries(queries).map(([name, { session: _, ...keys }]) => [name, keys])),
  };
  const batches = isPushed ? exampleBatches(seed, 12, 24) : exampleBatches(seed, 7, 40);
  const { events, duplicates, blocked, blockedAt } = throughGates(exampleEvents(batches), isGated ? GATES : {});
  const archive = { sql: `SELECT "${Object.keys(EXAMPLE_KEYS.schema).join('", "')}" FROM events` };
  const expected = {};
  for (const [name, { sql, session }] of Object.entries({ ...queries, archive })) {
    const exact = sql.replace('approx_count_distinct(', 'count(DISTINCT ');
    expected[name] = comparable(await exampleAnswerTo(exact, events, { late: isPushed ? 'never' : 'window', session }));
  }
  if (isGated) {
    // Input that leaves a gate or a query with nothing to do would prove nothing of it.
    if (Math.min(duplicates, blocked, ...Object.values(expected).map((rows) => rows.length)) === 0)
      return scenarioOf(seed + 1e6, { isPushed, isKeyed, isGated }, redisUrl);
    expected._blocklist = comparable(
      [...blockedAt].map(([user, ts]) => ({ user, blocked_at: ts, blocked_by: 'limit' })),
    );
  }
  return {
    plan: await planPipeline(parsePipeline(JSON.stringify(file), 'sim.yaml')),
    inputs: [{ stream: 'events', isPushed, batches }],
    expected,
    totals: { events: batches.flat().length, duplicates, blocked },
  };
}
