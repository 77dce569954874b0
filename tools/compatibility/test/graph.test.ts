import { comparable, duck, readParquet } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

const STREAMS = ['views', 'orders'];

/** Adds the later files, drains, and holds every sink to DuckDB's batch answer. */
async function expectWholeResult(frozen) {
  for (const stream of STREAMS) frozen.write(`input/${stream}/9.jsonl`, frozen.read(`later/${stream}.jsonl`));
  await frozen.run('--drain');
  const tables = STREAMS.map(
    (stream) =>
      `${stream} AS (SELECT * REPLACE (ts::TIMESTAMP AS ts) FROM '${frozen.path(`input/${stream}/*.jsonl`)}' WHERE id > 0)`,
  );
  for (const [name, sql] of Object.entries(JSON.parse(frozen.read('batch.json')))) {
    const expected = await duck(`WITH ${tables} FROM (${sql})`);
    const [{ type, path }] = frozen.pipeline.queries[name].sinks;
    const rows = type === 'parquet' ? await readParquet(frozen.path(path)) : frozen.rows(path);
    expect(comparable(rows), name).toEqual(comparable(expected));
  }
}

test.each(releasesWith('graph'))('the joins, OVER and top rows in a data directory of %s go on', async (release) => {
  await expectWholeResult(await Frozen.open(release, 'graph'));
});

test.each(releasesWith('graph-redis'))('those that %s left in Redis go on, with a relay half done', async (release) => {
  await expectWholeResult((await Frozen.open(release, 'graph-redis')).onRedis());
});

test.each(releasesWith('graph-redis'))(
  "a checkpoint of %s is restored, and the sinks' marks keep joined rows from coming twice",
  async (release) => {
    const frozen = (await Frozen.open(release, 'graph-redis', { keepsKey: () => false })).onRedis();
    await frozen.tidemark('restore', 'pipeline.yaml', ...frozen.flags);
    await expectWholeResult(frozen);
  },
);
