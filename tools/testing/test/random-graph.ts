// Random graphs of queries over random streams, each query also as a batch query for DuckDB. None of Tidemark's code is
// used here. Every appending relation has the same five columns, so any operator can stand on any other.

import { DuckDBInstance } from '@duckdb/node-api';
import { randomFrom } from './random.ts';

const STREAMS = ['a', 'b', 'c'];
const DELAY_SECONDS = 20;
const START_MS = Date.UTC(2025, 0, 1);
const COLUMNS = 'k, g, v, id, t';
const LAST_MOMENT = 'window_end - INTERVAL 1 MICROSECOND';
const seconds = (count) => `INTERVAL (${count}) SECOND`;

/** For DuckDB, `wm` is the watermark that an event met, and NULL in a row that an operator has made. */
const inTime = ({ batch }) => `(SELECT ${COLUMNS} FROM ${batch} WHERE wm IS NULL OR t > wm)`;
const anyTime = ({ batch }) => `(SELECT ${COLUMNS} FROM ${batch})`;
const made = (sql) => `SELECT *, NULL::TIMESTAMP AS wm FROM (${sql})`;

function windowed({ pick }, input) {
  const [size, slide = size] = pick([[10], [30], [45], [30, 10], [25, 10]]);
  const starts = `unnest(range(time_bucket(${seconds(slide)}, t, TIMESTAMP '1970-01-01'), t - ${seconds(size)}, -${seconds(slide)}))`;
  return (other = input) => ({
    text:
      size === slide
        ? `tumble(${other.text}, ${seconds(size)})`
        : `hop(${other.text}, ${seconds(size)}, ${seconds(slide)})`,
    batch: `(SELECT * EXCLUDE (wm) FROM (SELECT *, window_start + ${seconds(size)} AS window_end FROM (SELECT *, ${starts} AS window_start FROM ${other.batch})) WHERE wm IS NULL OR window_end > wm)`,
  });
}

function sessions({ batch }, gap) {
  const opens = `coalesce(t > lag(t) OVER (PARTITION BY k ORDER BY t) + ${seconds(gap)}, true)::INT`;
  const numbered = `SELECT *, sum(opens) OVER (PARTITION BY k ORDER BY t) AS n FROM (SELECT *, ${opens} AS opens FROM ${batch})`;
  return `(SELECT *, min(t) OVER w AS window_start, max(t) OVER w + ${seconds(gap)} AS window_end FROM (${numbered}) WINDOW w AS (PARTITION BY k, n))`;
}

/** Writes one query for both, given each input as its text and as a batch table. */
const both = (write, ...inputs) => ({
  sql: write(...inputs.map(({ text }) => text)),
  batchSql: made(write(...inputs.map(({ batch }) => batch))),
});
const timed = (input) => ({ text: input.text, batch: inTime(input) });
const untimed = (input) => ({ text: input.text, batch: anyTime(input) });
const KEYS = ['l.k = r.k', 'l.g = r.g', 'r.k = l.k AND l.g = r.g', 'l.id % 7 = r.id % 7', 'l.v = r.g::INTEGER'];
const EXTRAS = ['true', 'true', 'l.v <> r.v', 'l.v > 1', 'r.v < 8', '(l.v + r.v) % 3 > 0'];

const APPENDING = {
  filter: ({ pick }, x) => {
    const write = (from, more = '') => `SELECT k, (g + 1) % 4 AS g, v, id, t${more} FROM ${from} WHERE ${condition}`;
    const condition = pick(['v > 1', "k <> 'k1'", 'id % 5 > 0']);
    return { sql: write(x.text), batchSql: write(x.batch, ', wm'), isEvents: x.isEvents };
  },
  union: (_, x, y) => ({
    sql: `SELECT ${COLUMNS} FROM ${x.text} UNION ALL SELECT k, g, v::INTEGER, id, t FROM ${y.text}`,
    batchSql: `FROM ${x.batch} UNION ALL FROM ${y.batch}`,
    isEvents: x.isEvents || y.isEvents,
  }),
  intervalJoin: ({ pick }, x, y) => {
    const kind = pick(['', '', 'LEFT', 'RIGHT', 'FULL', 'SEMI', 'ANTI']);
    const [low, high] = pick([
      [0, 8],
      [-6, 0],
      [-4, 4],
      [2, 9],
      [-9, -3],
      [0, 0],
    ]);
    const bound = pick([
      `r.t BETWEEN l.t + ${seconds(low)} AND l.t + ${seconds(high)}`,
      `r.t - ${seconds(low)} > l.t - ${seconds(1)} AND r.t - l.t < ${seconds(high + 1)}`,
      `date_diff('second', l.t, r.t) BETWEEN ${low} AND ${high}`,
      `abs(epoch(l.t) - epoch(r.t)) <= ${high - low}`,
      `time_bucket(${seconds(10)}, l.t) = time_bucket(${seconds(10)}, r.t::TIMESTAMP)`,
    ]);
    const items = /SEMI|ANTI/.test(kind)
      ? COLUMNS
      : 'coalesce(l.k, r.k) AS k, coalesce(r.g, l.g) AS g, (coalesce(l.v, 1) + coalesce(r.v, 2)) % 10 AS v, (coalesce(l.id, 0) * 31 + coalesce(r.id, 0)) % 9973 AS id, ';
    // Where the left side may be absent, no column is known to hold the row's time, so a window has to give it one.
    const time = /RIGHT|FULL/.test(kind) ? 'coalesce(l.t, r.t) AS t' : 'l.t';
    const on = `${pick(KEYS)} AND ${bound} AND ${pick(EXTRAS)}`;
    const write = (l, r) => `SELECT ${items}${items === COLUMNS ? '' : time} FROM ${l} l ${kind} JOIN ${r} r ON ${on}`;
    return { ...both(write, timed(x), timed(y)), needsWindow: /RIGHT|FULL/.test(kind) };
  },
  asofJoin: ({ pick }, x, y) => {
    const on = `${pick(KEYS)} AND ${pick(['l.t >= r.t', 'r.t < l.t', `l.t + ${seconds(5)} >= r.t`, `l.t >= r.t + ${seconds(4)}`])} AND ${pick(['true', 'r.v < 8'])}`;
    const kind = pick(['', 'LEFT']);
    // Which of two versions with one time is the latest is not defined, so only the time is read.
    return both(
      (l, r) =>
        `SELECT l.k, l.g, coalesce(epoch(r.t)::BIGINT % 10, 0) AS v, l.id, l.t FROM ${l} l ASOF ${kind} JOIN ${r} r ON ${on}`,
      timed(x),
      timed(y),
    );
  },
  windowJoin: (random, x, y) => {
    const window = windowed(random, x);
    const kind = random.pick(['', 'LEFT', 'FULL']);
    const group = (from) =>
      `(SELECT window_start, window_end, k, count(*) AS n, max(id) AS top FROM ${from} GROUP BY ALL)`;
    const ofGroups = (l, r) =>
      `SELECT k, coalesce(l.n, 0) % 4 AS g, coalesce(r.n, 0) % 10 AS v, coalesce(l.top, r.top) AS id, ${LAST_MOMENT} AS t FROM ${group(l)} l ${kind} JOIN ${group(r)} r USING (window_start, window_end, k)`;
    const ofEvents = (l, r) =>
      `SELECT l.k, l.g, r.n % 10 AS v, l.id, l.${LAST_MOMENT} AS t FROM ${l} l JOIN ${group(r)} r ON l.window_start = r.window_start AND l.k = r.k AND l.id % 3 = r.top % 3`;
    return both(random.pick([ofGroups, ofEvents]), window(x), window(y));
  },
  over: ({ pick }, x) => {
    const partition = pick(['PARTITION BY k', 'PARTITION BY g', 'PARTITION BY k, g', '']);
    const [byRow, byTime] = [`${partition} ORDER BY t, id, v, g, k`, `${partition} ORDER BY t`];
    const functions = [
      `lag(v) OVER (${byRow})`,
      `lag(id, 3, 5) OVER (${byRow})`,
      `lag(nullif(v, 3) IGNORE NULLS) OVER (${byRow})`,
      `row_number() OVER (${byRow})`,
      `rank() OVER (${byTime})`,
      `dense_rank() OVER (${byTime})`,
      `first_value(id) OVER (${byRow})`,
      `last_value(nullif(v % 3, 0) IGNORE NULLS) OVER (${byRow})`,
      `sum(v) OVER (${byTime})`,
      `count(*) FILTER (v > 3) OVER (${byRow} ROWS UNBOUNDED PRECEDING)`,
      `floor(avg(v) OVER (${byTime}) * 7 + 0.001)::BIGINT`,
      `max(id) OVER (${byTime})`,
      `count(DISTINCT v) OVER (${byTime})`,
      `sum(v) OVER (${byRow} ROWS 2 PRECEDING)`,
      `min(id) OVER (${byRow} ROWS BETWEEN 4 PRECEDING AND 2 PRECEDING)`,
      `count(*) OVER (${byTime} RANGE ${seconds(25)} PRECEDING)`,
      `sum(id) OVER (PARTITION BY v ORDER BY t RANGE ${seconds(7)} PRECEDING)`,
      'count(*) OVER (PARTITION BY t)',
    ];
    const [first, second] = [pick(functions), pick(functions)];
    return both(
      (from) =>
        `SELECT k, g, coalesce(${first}, 0)::BIGINT % 10 AS v, coalesce(${second}, 0)::BIGINT AS id, t FROM ${from}`,
      timed(x),
    );
  },
  aggregate: (random, x) => {
    const qualify = random.pick([
      '',
      'QUALIFY row_number() OVER (PARTITION BY window_start ORDER BY count(*) DESC, k) <= 2',
    ]);
    const id = random.pick(['max(id)', 'coalesce(lag(max(id)) OVER (PARTITION BY k ORDER BY window_start), 0)']);
    const write = (from) =>
      `SELECT k, count(DISTINCT g) AS g, sum(v)::BIGINT % 10 AS v, ${id} AS id, ${LAST_MOMENT} AS t FROM ${from} GROUP BY k, window_start, window_end ${qualify}`;
    return both(write, windowed(random, x)());
  },
  regroup: (random, x) => {
    const pages = (from) => `(SELECT window_start, window_end, k, g, count(*) AS n FROM ${from} GROUP BY ALL)`;
    const write = (from) =>
      `SELECT l.k, count(*) % 4 AS g, max(l.n) % 10 AS v, sum(r.n)::BIGINT AS id, l.${LAST_MOMENT} AS t FROM ${pages(from)} l JOIN ${pages(from)} r ON l.window_end = r.window_end AND l.g = r.g GROUP BY l.k, l.window_end`;
    return both(write, windowed(random, x)());
  },
  session: ({ pick }, x) => {
    const gap = pick([3, 8]);
    const id = pick([
      'max(id)',
      'coalesce(epoch(window_start - lag(window_end) OVER (PARTITION BY k ORDER BY window_start))::BIGINT, 0)',
    ]);
    const write = (from) =>
      `SELECT k, count(*) % 4 AS g, sum(v)::BIGINT % 10 AS v, ${id} AS id, ${LAST_MOMENT} AS t FROM ${from} GROUP BY k, window_start, window_end`;
    return both(write, { text: `session(${x.text}, ${seconds(gap)})`, batch: sessions(x, gap) });
  },
};

const latest = (from) =>
  `(SELECT ${COLUMNS} FROM ${from} QUALIFY row_number() OVER (PARTITION BY k, g ORDER BY t DESC, id, v) = 1)`;

/** Results that nothing with a watermark can read. */
const LAST = [
  (x, y) => `SELECT l.id, r.v, l.t FROM ${x} l JOIN ${y} r ON l.id % 53 = r.id % 53 AND l.k = r.k`,
  (x, y) =>
    `SELECT l.g, count(*) AS n, sum(m.v) AS total FROM ${x} l, ${y} r, ${x} m WHERE l.id % 41 = r.id % 41 AND m.id = r.id GROUP BY l.g`,
  (x) => `SELECT k, id, v FROM ${x} QUALIFY row_number() OVER (PARTITION BY k ORDER BY v DESC, id) <= 3`,
  (x) => `SELECT * FROM (SELECT g, id, rank() OVER (PARTITION BY g ORDER BY v) AS place FROM ${x}) WHERE place < 3`,
  (x) => `FROM ${latest(x)}`,
  (x) => `SELECT g, avg(v) AS mean, count(*) AS n FROM ${latest(x)} GROUP BY g`,
  (x) =>
    `SELECT g, k, n FROM (SELECT g, k, count(*) AS n FROM ${x} GROUP BY ALL) QUALIFY row_number() OVER (PARTITION BY g ORDER BY n DESC, k) <= 2`,
];

/** Each stream's files. With `hasLate`, some events are further out of order than the watermark allows. */
function randomStreams({ below, pick }, hasLate) {
  const stream = () => {
    const count = 60 + below(120);
    const files = [[]];
    for (let id = 1; id <= count; id++) {
      const behind = hasLate && below(12) === 0 ? below(90) : below(DELAY_SECONDS);
      const t = new Date(START_MS + (Math.floor((id * 400) / count) - behind) * 1000).toISOString();
      files.at(-1).push({ k: pick(['k0', 'k1', 'k2', 'k2', 'k3', null]), g: below(4), v: below(10), id, t });
      if (below(25) === 0) files.push([]);
    }
    return files.filter((file) => file.length > 0);
  };
  return Object.fromEntries(STREAMS.map((name) => [name, stream()]));
}

export function randomGraph(seed, size = 6) {
  const random = randomFrom(seed);
  const { pick, below } = random;
  const hasLate = below(2) === 0;
  const relations = STREAMS.map((name) => ({ text: name, batch: `batch_${name}`, isEvents: true }));
  const [queries, tables] = [{}, []];
  const add = (name, { sql, batchSql }, use) => {
    tables.push([name, batchSql]);
    if (use !== 'subquery') queries[name] = use === 'step' ? { sql, step: true } : { sql };
    return { text: use === 'subquery' ? `(${sql})` : name, batch: `batch_${name}` };
  };
  const choose = () => (below(2) === 0 ? relations.at(-1) : pick(relations));
  while (relations.length < STREAMS.length + size) {
    const [kind, x, name] = [pick(Object.keys(APPENDING)), choose(), `q${tables.length}`];
    // A late event can leave a session apart from one that it touches, which no batch query shows.
    if (kind === 'session' && hasLate && x.isEvents) continue;
    let query = APPENDING[kind](random, x, choose());
    if (query.needsWindow) query = APPENDING.aggregate(random, add(`${name}_joined`, query, 'query'));
    const use = query.sql.length < 500 ? pick(['query', 'query', 'step', 'subquery']) : 'query';
    relations.push({ ...add(name, query, use), isEvents: query.isEvents });
  }
  for (const name of ['last0', 'last1']) add(name, both(pick(LAST), untimed(choose()), untimed(choose())), 'query');
  const schema = { k: 'string', g: 'long', v: 'long', id: 'long', t: 'timestamp' };
  const describe = (name) => ({
    source: { type: 'files', path: `input/${name}`, max_files_per_trigger: hasLate ? 1 : pick([1, 2, 1000]) },
    schema,
    time: { column: 't', watermark: `${DELAY_SECONDS}s` },
    ...(below(3) === 0 && { partition_by: pick(['k', 'g']) }),
  });
  const pipeline = {
    name: 'graph',
    streams: Object.fromEntries(STREAMS.map((name) => [name, describe(name)])),
    queries,
  };
  return { pipeline, files: randomStreams(random, hasLate), tables, random };
}

/** Holds the tables that `--out` left in a folder to the batch answers. Returns the rows that differ, and how many agree. */
export async function compareWithBatch({ pipeline, files, tables }, folder) {
  const instance = await DuckDBInstance.create(':memory:', { threads: '1' });
  const connection = await instance.connect();
  const read = async (sql, values) => (await connection.runAndReadAll(sql, values)).getRowObjectsJson();
  const outcome = { differences: {}, rowCount: 0 };
  try {
    for (const [name, batches] of Object.entries(files)) {
      const events = batches.flatMap((batch, file) => batch.map((event) => ({ ...event, file })));
      const structure = JSON.stringify([
        { k: 'VARCHAR', g: 'BIGINT', v: 'BIGINT', id: 'BIGINT', t: 'TIMESTAMP', file: 'INT' },
      ]);
      const watermark = `max(t) OVER (ORDER BY file RANGE BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) - ${seconds(DELAY_SECONDS)}`;
      await read(
        `CREATE TABLE batch_${name} AS SELECT ${COLUMNS}, ${watermark} AS wm FROM (SELECT unnest(from_json(?, '${structure}'), recursive := true))`,
        [JSON.stringify(events)],
      );
    }
    for (const [name, sql] of tables) {
      await read(`CREATE TABLE batch_${name} AS ${sql}`);
      if (!pipeline.queries[name] || pipeline.queries[name].step) continue;
      const expected = `SELECT * EXCLUDE (wm) FROM batch_${name}`;
      const types = (await read(`DESCRIBE ${expected}`)).map(
        (column) => `'${column.column_name}': '${column.column_type}'`,
      );
      const found = `FROM read_json('${folder}/${name}.jsonl', columns = {${types}}, format = 'newline_delimited')`;
      const [missing, extra] = [
        await read(`${expected} EXCEPT ALL ${found} ORDER BY ALL`),
        await read(`${found} EXCEPT ALL ${expected} ORDER BY ALL`),
      ];
      if (missing.length + extra.length > 0)
        outcome.differences[name] = {
          sql: pipeline.queries[name].sql,
          missing: JSON.stringify(missing.slice(0, 3)),
          extra: JSON.stringify(extra.slice(0, 3)),
        };
      outcome.rowCount += Number((await read(`SELECT count(*) AS n FROM batch_${name}`))[0].n);
    }
    return outcome;
  } finally {
    connection.closeSync();
    instance.closeSync();
  }
}
