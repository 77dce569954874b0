import { decodePartial, encodePartial, GroupTable, paneFormOf, SessionTable } from '@tidemark/engine';
import { allRows, packEnvelope, vectorOf } from '@tidemark/formats';
import { planText } from '@tidemark/loader';
import { expect, test } from 'vitest';

const SESSIONS = 'session(events, INTERVAL 1 SECOND)';
const HOP = 'hop(events, INTERVAL 2 SECOND, INTERVAL 1 SECOND)';

async function plan(sql, mode = undefined) {
  const schema = { a: 'string', b: 'string', n: 'long', x: 'double', ts: 'timestamp' };
  const file = { name: 'job', source: { type: 'http' }, schema, time: { column: 'ts' }, queries: { q: { sql, mode } } };
  return (await planText(JSON.stringify(file), 'pipeline.yaml', {})).queries[0];
}

/** A table with one event. */
function tableOf(query) {
  const table = new GroupTable(query);
  const cellOf = ({ sql, type }) => (type.storage === 'bytes' ? Buffer.from(sql) : 7);
  table.add(
    query.values.map((value) => vectorOf(value.type.storage, [cellOf(value)])),
    allRows(1),
  );
  return table;
}

const stored = (partial) => decodePartial(encodePartial(partial));

test('a stored partial says what each of its columns is', async () => {
  const query = await plan('SELECT a, count(*), sum(n), approx_quantile(x, 0.5) FROM events GROUP BY a');
  expect(stored(tableOf(query).partial()).layout).toEqual({
    version: 1,
    panes: 'window',
    keys: [['a::VARCHAR', 'bytes']],
    aggregates: [
      ['count()', 'int64', 1],
      ['sum(n::BIGINT)', 'int64 int128 int64', 1],
      ['approx_quantile(x::DOUBLE, 0.5)', 'bytes', 1],
    ],
  });
});

test.each([
  [
    'SELECT count(*) FROM events GROUP BY a, b',
    'SELECT count(*) FROM events GROUP BY b, a',
    'its keys are a::VARCHAR, b::VARCHAR, and this release plans b::VARCHAR, a::VARCHAR',
  ],
  [
    'SELECT min(n), max(n) FROM events',
    'SELECT max(n), min(n) FROM events',
    'its aggregates are min(n::BIGINT), max(n::BIGINT), and this release plans max(n::BIGINT), min(n::BIGINT)',
  ],
  [
    'SELECT min(n), max(n) FROM events',
    'SELECT min(n) FROM events',
    'its aggregates are min(n::BIGINT), max(n::BIGINT), and this release plans min(n::BIGINT)',
  ],
])('a partial of %s is refused by %s', async (writer, reader, reason) => {
  const partial = stored(tableOf(await plan(writer)).partial());
  const table = new GroupTable(await plan(reader));
  expect(() => table.absorb(partial)).toThrow(`query "q" cannot read its stored state: ${reason}.\nUse the release`);
  expect(table.groupCount).toBe(0);
});

test('panes that are named otherwise are refused', async () => {
  const sql = `SELECT window_start, count(*) FROM ${HOP} GROUP BY ALL`;
  const partial = stored(tableOf(await plan(sql)).partial());
  const table = new GroupTable(await plan(sql, 'update'));
  expect(() => table.absorb(partial)).toThrow(
    'a pane for each range of windows, and this release plans one for each window',
  );
});

test('carried sessions are read by their own query, and refused by another', async () => {
  const planFor = (aggregates) => plan(`SELECT window_end, a, ${aggregates} FROM ${SESSIONS} GROUP BY ALL`);
  const query = await planFor('min(n), max(n)');
  const sessions = new SessionTable(query, 1e6);
  sessions.absorb(tableOf(query), 0);
  const carried = stored(sessions.partial());

  const same = new SessionTable(await planFor('min(n), max(n)'), 1e6);
  same.restore(carried);
  expect(same.oldest()).toEqual({ startMicros: 7, endMicros: 1_000_007 });
  const other = new SessionTable(await planFor('max(n), min(n)'), 1e6);
  expect(() => other.restore(carried)).toThrow('query "q" cannot read its stored state: its aggregates are min(n');
});

test('a partial without a layout is refused if its columns are not those of the plan', async () => {
  const { frames } = tableOf(await plan('SELECT sum(x) FROM events')).partial();
  const partial = decodePartial(packEnvelope({}, frames));
  const absorb = async (sql) => new GroupTable(await plan(sql)).absorb(partial);
  expect(await absorb('SELECT sum(x) FROM events')).toHaveLength(1);
  await expect(absorb('SELECT sum(n) FROM events')).rejects.toThrow(
    'it holds sum(n::BIGINT) as int64 float64, and this release plans int64 int128 int64',
  );
  await expect(absorb('SELECT sum(x) FROM events GROUP BY a')).rejects.toThrow('its keys are nothing');
});

test("a later version of the layout, or of one aggregate's state, is refused", async () => {
  const query = await plan('SELECT count(*) FROM events');
  const { frames } = tableOf(query).partial();
  const absorb = (change) => () =>
    new GroupTable(query).absorb({ layout: { ...paneFormOf(query).layout, ...change }, frames });
  expect(absorb({ version: 99 })).toThrow('the state of query "q" has format version 99');
  expect(absorb({ aggregates: [['count()', 'int64', 99]] })).toThrow('count() in query "q" has format version 99');
});
