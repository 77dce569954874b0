// The order in which a release stores keys and aggregates, as `explain` shows it, for each way to write them.

import type { Release } from '../release.ts';

const TUMBLE = 'tumble(events, INTERVAL 1 MINUTE)';

const QUERIES: Readonly<Record<string, string>> = {
  by_all: 'SELECT b, max(n), a, min(n) FROM events GROUP BY ALL',
  by_position: 'SELECT a, b, count(*) FROM events GROUP BY 2, 1',
  by_alias: 'SELECT upper(a) AS first, lower(b) AS second, count(*) FROM events GROUP BY second, first',
  repeated: 'SELECT a, b, sum(n) AS one, sum(m), sum(n) AS two FROM events GROUP BY b, a, b',
  synonyms: 'SELECT mean(n), count() AS rows_seen, avg(n), count(*), count(n) FROM events',
  unselected_key: 'SELECT a, count(*) FROM events GROUP BY b, a',
  arithmetic: 'SELECT sum(m) / (sum(n) - min(n)) AS ratio, max(m) FROM events',
  branches: 'SELECT CASE WHEN max(n) > min(m) THEN sum(n) ELSE sum(m) END AS chosen FROM events',
  ranges:
    'SELECT sum(n) BETWEEN min(m) AND max(m) AS is_within, count(n) IN (count(m), count(a)) AS is_among FROM events',
  filtered: 'SELECT sum(n) FILTER (WHERE m > 0), sum(n), count(*) FILTER (WHERE n > 0) FROM events',
  clauses: `SELECT a, sum(n) FROM events GROUP BY a HAVING min(m) > 0 AND max(m) > 1
    QUALIFY rank() OVER (PARTITION BY count(m) ORDER BY min(n)) < 3 ORDER BY max(n), count(b) LIMIT 5`,
  over_groups: 'SELECT a, sum(sum(m)) OVER (PARTITION BY max(n) ORDER BY min(n)) AS running FROM events GROUP BY a',
  from_first: 'FROM events SELECT max(m), b, max(n), a GROUP BY ALL',
  nested: 'SELECT y, max(v), x, max(w) FROM (SELECT a AS x, b AS y, n + 1 AS w, m + 1 AS v FROM events) GROUP BY y, x',
  regrouped: `WITH pairs AS (SELECT b, a, sum(m) AS v, sum(n) AS w FROM events GROUP BY ALL)
    SELECT a, max(w), max(v) FROM pairs GROUP BY a`,
  distinct_rows: 'SELECT DISTINCT b, a FROM events',
  unnested: "SELECT word, a, count(*) FROM events, unnest(string_split(b, ' ')) AS t(word) GROUP BY ALL",
  windowed: `SELECT b, window_end, a, window_start, hour(window_start), max(n), min(n) FROM ${TUMBLE} GROUP BY ALL`,
  ranked_events: `SELECT window_start, b, a, n FROM ${TUMBLE}
    QUALIFY row_number() OVER (PARTITION BY window_start ORDER BY n DESC) <= 2`,
  sketches: `SELECT window_start, hll_sketch(b), count(*), approx_count_distinct(a) FROM ${TUMBLE} GROUP BY ALL`,
  sliding:
    'SELECT window_start, b, a, sum(m), sum(n) FROM hop(events, INTERVAL 2 MINUTE, INTERVAL 1 MINUTE) GROUP BY ALL',
  sessions: 'SELECT window_end, b, a, max(ts), min(ts) FROM session(events, INTERVAL 1 MINUTE) GROUP BY ALL',
};

export async function freezeColumnOrders(release: Release): Promise<void> {
  await release.write('pipeline.yaml', {
    name: 'frozen',
    source: { type: 'http' },
    schema: { a: 'string', b: 'string', n: 'long', m: 'long', ts: 'timestamp' },
    time: { column: 'ts' },
    queries: Object.fromEntries(Object.entries(QUERIES).map(([name, sql]) => [name, { sql }])),
  });
  await release.write('explain.txt', await release.run('explain', 'pipeline.yaml'));
}
