import { MICROS_PER_HOUR } from '@tidemark/common';
import { type Frame, int64AsNumber } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { Database, planPipeline } from '@tidemark/sql';
import { Project } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { createSink, type DeliveryBatch } from '../src/index.ts';

/** Enough columns for the long form of a list in the footer. */
const SPARE_COLUMNS = Array.from({ length: 10 }, (_, index) => `n % 2 = 0 AS spare${index}`);
const SELECT = `SELECT n, CASE WHEN n % 7 > 0 THEN repeat('é', n % 19) || n END AS text, 'k' || n // 1000 AS kind,
  CASE WHEN n % 5 > 0 THEN -n / 3 END AS ratio, CASE WHEN n % 1000 = 0 THEN [n, NULL] END AS list, ${SPARE_COLUMNS}`;
const ROWS = `${SELECT} FROM range(260000) AS numbers(n)`;

async function openSink() {
  const database = await Database.open();
  onTestFinished(() => database.close());
  const connection = await database.connect();
  const project = new Project();
  const queries = { q: { sql: `${SELECT} FROM events`, sinks: [{ type: 'parquet', path: project.path('out') }] } };
  const file = { name: 'p', source: { type: 'stdin' }, schema: { n: 'long' }, queries };
  const [query] = (await planPipeline(parsePipeline(JSON.stringify(file), 'p.yaml'))).queries;
  const sink = await createSink(query.config.sinks[0], query, { storeId: '0123456789ab', database });
  await sink.open();
  return { sink, project, connection, frames: connection.stream(ROWS, query.output, 50_000) };
}

/** From row 200,000 on, one row in a hundred is of the next hour. */
function toBatch(rows: Frame, sequence: number): DeliveryBatch {
  const times = Float64Array.from({ length: rows.rowCount }, (_, row) => int64AsNumber(rows.vectors[0].words, row));
  return {
    rows,
    times: times.map((n) => (n >= 200_000 && n % 100 === 0 ? MICROS_PER_HOUR : 0)),
    mark: { sequence },
    createdAtMs: 0,
  };
}

test('a file of several row groups has its rows in order, and its statistics and Bloom filters find them', async () => {
  const { sink, project, connection, frames } = await openSink();
  const batches: DeliveryBatch[] = [];
  for await (const rows of frames) batches.push(toBatch(rows, batches.length + 1));
  await sink.write(ReadableStream.from(batches));

  const [first, second, ...others] = project.files('out', '.parquet').sort();
  expect([...others, ...project.files('out', '.staged')]).toEqual([]);
  const read = (name: string): string => `read_parquet('${project.path(name)}', hive_partitioning = false)`;
  const digest = (from: string): Promise<unknown> =>
    connection.rows(`SELECT count(*), sum(hash(at_row)) FROM (SELECT row_number() OVER (), * FROM ${from}) AS at_row`);
  const isLater = 'n >= 200000 AND n % 100 = 0';
  expect(await digest(read(first))).toEqual(await digest(`(${ROWS} WHERE NOT (${isLater}))`));
  expect(await digest(read(second))).toEqual(await digest(`(${ROWS} WHERE ${isLater})`));

  const path = project.path(first);
  const [[rowCount, groupCount]] = await connection.rows(
    `SELECT num_rows, num_row_groups FROM parquet_file_metadata('${path}')`,
  );
  expect(rowCount).toBe(259_400n);
  expect(groupCount).toBeGreaterThan(2);
  expect(
    await connection.rows(
      `SELECT row_group_id + 1 FROM parquet_bloom_probe('${path}', 'kind', 'k259') WHERE NOT bloom_filter_excludes`,
    ),
  ).toEqual([[groupCount]]);
  expect(await connection.rows(`SELECT count(*) FROM ${read(first)} WHERE kind = 'k150'`)).toEqual([[1000n]]);
});

test('a write that fails after some row groups publishes nothing, and leaves nothing once the sink is opened', async () => {
  const { sink, project, frames } = await openSink();
  async function* failing(): AsyncGenerator<DeliveryBatch> {
    for await (const rows of frames) yield toBatch(rows, 1);
    throw new Error('the outbox is away');
  }
  await expect(sink.write(failing())).rejects.toThrow('the outbox is away');
  expect(project.files('out', '.staged')).not.toEqual([]);
  expect(await sink.open()).toEqual({ sequence: 0 });
  expect([...project.files('out', '.parquet'), ...project.files('out', '.staged')]).toEqual([]);
});
