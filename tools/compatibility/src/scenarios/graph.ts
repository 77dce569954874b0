// Two streams, with rows held in each kind of keyed operator. `batch.json` has each query as a batch engine needs it, and
// `later/` the files for a test to add.

import { type Release, STATE, toLines, until } from '../release.ts';
import { redisFor } from '../servers.ts';
import { at } from './feed.ts';

const STREAMS = ['views', 'orders'];
const EVENTS_PER_FILE = 12;

const QUERIES: Readonly<Record<string, { sql: string; batch?: string; mode?: string }>> = {
  attributed: {
    sql: `SELECT v.id, o.id AS order_id FROM views v LEFT JOIN orders o
      ON o.who = v.who AND o.ts BETWEEN v.ts AND v.ts + INTERVAL 8 SECOND`,
  },
  priced: { sql: 'SELECT o.id, v.id AS view_id FROM orders o ASOF JOIN views v ON v.who = o.who AND o.ts >= v.ts' },
  // The streams are dealt out by `who`, so these rows change partitions.
  steps: {
    sql: 'SELECT id, lag(id) OVER w AS earlier, count(*) OVER w AS n FROM views WINDOW w AS (PARTITION BY page ORDER BY ts)',
  },
  pairs: { sql: 'SELECT v.id, o.id AS order_id FROM views v JOIN orders o USING (who, page)' },
  leaders: {
    mode: 'update',
    sql: 'SELECT page, id FROM orders QUALIFY row_number() OVER (PARTITION BY page ORDER BY id * 37 % 101 DESC, id) <= 2',
  },
  peaks: {
    sql: `WITH counts AS (SELECT window_start, count(*) AS n FROM tumble(views, INTERVAL 5 SECOND) GROUP BY ALL)
      SELECT window_start, max(n) AS peak, sum(n) AS n FROM tumble(counts, INTERVAL 30 SECOND) GROUP BY ALL`,
    batch: `WITH counts AS (SELECT time_bucket(INTERVAL 5 SECOND, ts) AS t, count(*) AS n FROM views GROUP BY ALL)
      SELECT time_bucket(INTERVAL 30 SECOND, t) AS window_start, max(n) AS peak, sum(n) AS n FROM counts GROUP BY ALL`,
  },
};

function mapQueries<T>(change: (query: (typeof QUERIES)[string], name: string) => T): Record<string, T> {
  return Object.fromEntries(Object.entries(QUERIES).map(([name, query]) => [name, change(query, name)]));
}

async function writePipeline(release: Release): Promise<void> {
  const describeStream = (name: string): object => ({
    source: { type: 'files', path: `input/${name}` },
    schema: { id: 'long', who: 'string', page: 'string', ts: 'timestamp' },
    time: { column: 'ts', watermark: '5s' },
    partition_by: 'who',
  });
  await release.write('pipeline.yaml', {
    name: 'frozen',
    streams: Object.fromEntries(STREAMS.map((name) => [name, describeStream(name)])),
    partitions: 2,
    checkpoints: { interval: '0' },
    queries: mapQueries(({ sql, mode }, name) => ({
      sql,
      mode,
      sinks: [mode ? { type: 'parquet', path: `output/${name}` } : { type: 'jsonl', path: `output/${name}.jsonl` }],
    })),
  });
  await release.write(
    'batch.json',
    mapQueries(({ sql, batch = sql }) => batch),
  );
}

/** No two events of a stream share a time, and none is late. Some keys are rare, so their history lies far back. */
function makeEvents(file: number, side: number): object[] {
  return Array.from({ length: EVENTS_PER_FILE }, (_, index) => {
    const id = file * EVENTS_PER_FILE + index + 1;
    const isRare = index === 0 && (side === 1 || file === 0);
    const who = isRare ? 'rare' : ['ann', 'bob', 'max', 'eve', 'sam'][(id * (side + 2) + (id >> 3)) % 5];
    return { id, who, page: `/${(id + (id >> 2)) % 3}`, ts: at(file * 10 + (((index * 5) % 12) * 10) / 12) };
  });
}

async function addFiles(release: Release, file: number): Promise<void> {
  for (const [side, stream] of STREAMS.entries())
    await release.write(`input/${stream}/${file}.jsonl`, toLines(makeEvents(file, side)));
}

/** The view with a negative id counts nowhere, if its stream's watermark was kept. */
async function writeLaterFiles(release: Release, file: number): Promise<void> {
  const late = { id: -1, who: 'late', page: '/0', ts: at(0) };
  await release.write('later/views.jsonl', toLines([...makeEvents(file, 0), late]));
  await release.write('later/orders.jsonl', toLines(makeEvents(file, 1)));
}

export async function freezeGraph(release: Release): Promise<void> {
  await writePipeline(release);
  for (const file of [0, 1, 2, 3]) {
    await addFiles(release, file);
    if (file % 2 === 1) await release.run('run', 'pipeline.yaml', '--once', ...STATE);
  }
  await writeLaterFiles(release, 4);
}

/** The sinks have passed the checkpoint. Relayed rows are in one partition's log, and still in the outbox. */
export async function freezeGraphOnRedis(release: Release): Promise<void> {
  const redis = await redisFor(release);
  const flags = ['pipeline.yaml', '--redis', redis.url, ...STATE];
  await writePipeline(release);
  for (const file of [0, 1]) await addFiles(release, file);
  await release.run('run', ...flags, '--once');
  await release.run('checkpoint', 'take', ...flags);
  for (const file of [2, 3]) await addFiles(release, file);
  await release.run('run', ...flags, '--once');

  const countEntries = async (pattern: string): Promise<number> => {
    const keys = (await redis.call('KEYS', pattern)) as string[];
    const lengths = await Promise.all(keys.map((key) => redis.call('XLEN', key)));
    return lengths.reduce<number>((count, length) => count + Number(length), 0);
  };
  await addFiles(release, 4);
  const gateway = await release.start('gateway', ...flags);
  await until(
    'each partition has the events and a marker of each stream',
    async () => (await countEntries('*:log')) === 8,
  );
  await gateway.stop();
  const worker = await release.start('worker', ...flags);
  await until('all is committed', async () => (await countEntries('*:log')) === 0);
  await worker.stop();

  // The sealer may use every key but the second partition's log, so its relay stops half way.
  await redis.call('ACL', 'SETUSER', 'default', 'resetkeys', '~*[^g]', '~*:sealing', '~*0}:log');
  const sealer = await release.start('sealer', ...flags);
  await until('rows are relayed', async () => (await countEntries('*0}:log')) > 0);
  await sealer.stop('SIGKILL');
  await redis.call('ACL', 'SETUSER', 'default', 'allkeys');
  if ((await countEntries('*:results:relay')) === 0) throw new Error('no relayed rows wait in the outbox.');

  await writeLaterFiles(release, 5);
  await redis.freeze();
}
