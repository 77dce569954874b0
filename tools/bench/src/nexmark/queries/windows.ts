// The queries over windows of event time.

import type { Stream } from '../streams.ts';
import type { Query } from './query.ts';

/** A stream with the bounds of each event's ten seconds, in each dialect. */
const TUMBLE = {
  tidemark: (stream: Stream) => `tumble(${stream}, INTERVAL 10 SECOND)`,
  flink: (stream: Stream) => `TABLE(TUMBLE(TABLE ${stream}, DESCRIPTOR(date_time), INTERVAL '10' SECOND))`,
  duckdb: (stream: Stream) => `(SELECT *, time_bucket(INTERVAL 10 SECOND, date_time) AS window_start,
    window_start + INTERVAL 10 SECOND AS window_end FROM ${stream})`,
};

function writeOverTumble(write: (tumble: (stream: Stream) => string) => string): Record<keyof typeof TUMBLE, string> {
  return { tidemark: write(TUMBLE.tidemark), flink: write(TUMBLE.flink), duckdb: write(TUMBLE.duckdb) };
}

const selectHotAuctions = (hop: string): string => `SELECT window_start, auction, count(*) AS bids FROM ${hop}
  GROUP BY window_start, auction QUALIFY bids = max(bids) OVER (PARTITION BY window_start)`;

const BIDS_BY_WINDOW = { bidder: 'long', bids: 'long', window_start: 'timestamp', window_end: 'timestamp' } as const;
const countByBidder = (windows: string): string =>
  `SELECT bidder, count(*) AS bids, window_start, window_end FROM ${windows} GROUP BY bidder, window_start, window_end`;

export const WINDOWS: Query[] = [
  {
    name: 'q5',
    title: 'The auctions with the most bids, in ten seconds that slide by two',
    streams: ['bid'],
    columns: { window_start: 'timestamp', auction: 'long', bids: 'long' },
    tidemark: selectHotAuctions('hop(bid, INTERVAL 10 SECOND, INTERVAL 2 SECOND)'),
    // Flink ranks a window only by row_number, which would drop ties.
    flink: `WITH counts AS (
        SELECT window_start, window_end, auction, count(*) AS bids
        FROM TABLE(HOP(TABLE bid, DESCRIPTOR(date_time), INTERVAL '2' SECOND, INTERVAL '10' SECOND))
        GROUP BY window_start, window_end, auction)
      SELECT c.window_start, c.auction, c.bids FROM counts c
      JOIN (SELECT window_start, window_end, max(bids) AS most FROM counts GROUP BY window_start, window_end) m
      ON m.window_start = c.window_start AND m.window_end = c.window_end AND m.most = c.bids`,
    duckdb:
      selectHotAuctions(`(SELECT auction, time_bucket(INTERVAL 2 SECOND, date_time) - to_seconds(2 * back) AS window_start
      FROM bid, range(5) AS steps(back))`),
  },
  {
    name: 'q7',
    title: 'The highest bids of each ten seconds',
    streams: ['bid'],
    columns: { auction: 'long', price: 'long', bidder: 'long', date_time: 'timestamp', extra: 'string' },
    ...writeOverTumble(
      (tumble) => `SELECT b.auction, b.price, b.bidder, b.date_time, b.extra FROM ${tumble('bid')} b
        JOIN (SELECT window_start, window_end, max(price) AS highest FROM ${tumble('bid')} GROUP BY window_start, window_end) m
        ON m.window_start = b.window_start AND m.window_end = b.window_end AND m.highest = b.price`,
    ),
  },
  {
    name: 'q8',
    title: 'People who joined and opened an auction in the same ten seconds',
    streams: ['person', 'auction'],
    columns: { id: 'long', name: 'string', window_start: 'timestamp' },
    ...writeOverTumble(
      (tumble) => `SELECT p.id, p.name, p.window_start
        FROM (SELECT id, name, window_start, window_end FROM ${tumble('person')} GROUP BY id, name, window_start, window_end) p
        JOIN (SELECT seller, window_start, window_end FROM ${tumble('auction')} GROUP BY seller, window_start, window_end) a
        ON a.window_start = p.window_start AND a.window_end = p.window_end AND a.seller = p.id`,
    ),
  },
  {
    name: 'q11',
    title: "Bids in each of a bidder's sessions",
    streams: ['bid'],
    columns: BIDS_BY_WINDOW,
    tidemark: countByBidder('session(bid, INTERVAL 10 SECOND)'),
    flink: countByBidder("TABLE(SESSION(TABLE bid PARTITION BY bidder, DESCRIPTOR(date_time), INTERVAL '10' SECOND))"),
    duckdb: `WITH gaps AS (
        SELECT bidder, date_time, date_time > lag(date_time) OVER (PARTITION BY bidder ORDER BY date_time) + INTERVAL 10 SECOND AS is_new
        FROM bid),
      numbered AS (SELECT *, count(*) FILTER (is_new) OVER (PARTITION BY bidder ORDER BY date_time) AS visit FROM gaps)
      SELECT bidder, count(*) AS bids, min(date_time) AS window_start, max(date_time) + INTERVAL 10 SECOND AS window_end
      FROM numbered GROUP BY bidder, visit`,
  },
  {
    name: 'q12',
    title: "A bidder's bids in each ten seconds",
    note: "is in event time. The suite's is in processing time, which Tidemark lacks and no two runs would agree on",
    streams: ['bid'],
    columns: BIDS_BY_WINDOW,
    ...writeOverTumble((tumble) => countByBidder(tumble('bid'))),
  },
];
