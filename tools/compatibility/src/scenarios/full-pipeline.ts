// A pipeline with every kind of window, aggregate, gate and sink.

const AGGREGATES = [
  'count(*) AS events',
  'count(x) AS with_x',
  'count(DISTINCT page) AS pages',
  'count_if(ok) AS oks',
  'sum(n) AS sum_n',
  'sum(n) FILTER (WHERE ok) AS sum_ok',
  'sum(x) AS sum_x',
  'sum(price) AS sum_price',
  'avg(n) AS avg_n',
  'avg(x) AS avg_x',
  'min(page) AS min_page',
  'max(x) AS max_x',
  'min(price) AS min_price',
  'max(ts) AS max_ts',
  'bool_and(ok) AS all_ok',
  'bool_or(ok) AS any_ok',
  'arg_min(id, n) AS least_id',
  'arg_max(page, n) AS greatest_page',
  'stddev(x) AS deviation',
  'stddev_pop(x) AS deviation_pop',
  'variance(n) AS spread',
  'var_pop(n) AS spread_pop',
  'approx_count_distinct(n) AS amounts',
  'hll_sketch(page) AS page_sketch',
  'approx_top_k(page, 2) AS top_pages',
  'approx_quantile(n, 0.5) AS median_n',
  'approx_quantile(x, [0.25, 0.75]) AS quartiles',
].join(', ');

const TUMBLE = 'tumble(events, INTERVAL 20 SECOND)';
const HOP = 'hop(events, INTERVAL 30 SECOND, INTERVAL 10 SECOND)';
const SESSION = 'session(events, INTERVAL 4 SECOND)';

const AT_ONCE = { partition: 'none', roll: { age: '1ms' } };
const POSTGRES = { type: 'postgres', url: '${DATABASE_URL}' };

export const FULL_PIPELINE = {
  name: 'frozen',
  source: { type: 'files', path: 'input' },
  schema: {
    id: 'long',
    user: 'string',
    page: 'string',
    n: 'long',
    x: 'double',
    price: 'decimal(10,2)',
    ok: 'boolean',
    ts: 'timestamp',
  },
  time: { column: 'ts', watermark: '15s' },
  partition_by: 'user',
  partitions: 2,
  dedupe: { key: ['user', 'id'], within: '1h' },
  blocklist: { key: 'user', per: ['page'], window: '1h', limit: 16, sinks: [POSTGRES] },
  archive: { path: 'output/archive', ...AT_ONCE },
  ingest: { idempotency: '3650d' },
  checkpoints: { path: 'checkpoints', interval: '1h', keep: 1 },
  tasks: {
    url: '${DATABASE_URL}',
    kinds: {
      count_user: {
        parameters: { who: 'string' },
        results: { counted: 'SELECT count(*) AS events FROM events WHERE user = $who' },
      },
    },
  },
  queries: {
    tumbling: {
      sql: `SELECT window_start, user, ${AGGREGATES}, clamped_sum(n) AS balance FROM ${TUMBLE} GROUP BY ALL`,
      sinks: [{ type: 'jsonl', path: 'output/tumbling', ...AT_ONCE }],
    },
    sliding: {
      sql: `SELECT window_start, user, ${AGGREGATES} FROM ${HOP} GROUP BY ALL`,
      sinks: [{ type: 'jsonl', path: 'output/sliding.jsonl' }],
    },
    sessions: {
      sql: `SELECT window_start, window_end, user, ${AGGREGATES} FROM ${SESSION} GROUP BY ALL`,
      sinks: [{ type: 'jsonl', path: 'output/sessions.jsonl' }],
    },
    // Without group keys, Redis holds the sketches as its own HyperLogLogs.
    uniques: {
      sql: `SELECT window_start, approx_count_distinct(user) AS users, count(*) AS events, approx_count_distinct(id) AS ids FROM ${TUMBLE} GROUP BY ALL`,
      sinks: [{ type: 'parquet', path: 'output/uniques', ...AT_ONCE }, POSTGRES],
    },
    // Its two keys have one type, and so have its aggregates, so a mix-up would raise no error.
    totals: {
      sql: 'SELECT user, page, min(n) AS low, max(n) AS high FROM events GROUP BY user, page',
      sinks: [
        POSTGRES,
        {
          type: 'redis',
          url: '${REDIS_URL}',
          hash: 'totals:{user}:{page}',
          sorted_set: { key: 'highest', member: '{user}:{page}', score: 'high' },
        },
      ],
    },
    sliding_updates: {
      sql: `SELECT window_start, page, count(*) AS events FROM ${HOP} GROUP BY ALL`,
      mode: 'update',
      sinks: [POSTGRES],
    },
    session_updates: {
      sql: `SELECT window_start, window_end, user, count(*) AS events FROM ${SESSION} GROUP BY ALL`,
      mode: 'update',
      sinks: [POSTGRES],
    },
    leaders: {
      sql: 'SELECT page, count(*) AS events FROM events GROUP BY page ORDER BY events DESC, page LIMIT 2',
      mode: 'complete',
      sinks: [{ type: 'jsonl', path: 'output/leaders.jsonl' }],
    },
    plain: {
      sql: 'SELECT id, user, ts FROM events WHERE ok',
      sinks: [{ type: 'jsonl', path: 'output/plain.jsonl' }, POSTGRES],
    },
  },
};
