// The queries over bids alone whose rows keep changing.

import { BID, type Columns } from '../streams.ts';
import { BID_FIELDS, type Query } from './query.ts';

const PRICE_BANDS = { low: 'price < 10000', middle: 'price >= 10000 AND price < 1000000', high: 'price >= 1000000' };

/** Expressions by the names of their columns. */
type Counts = Record<string, string>;

function countByBand(name: string, count: string): Counts {
  const bands = Object.entries(PRICE_BANDS).map(([band, test]) => [
    `${band}_${name}`,
    `${count} FILTER (WHERE ${test})`,
  ]);
  return { [name]: count, ...Object.fromEntries(bands) };
}

const listCounts = (counts: Counts): string =>
  Object.entries(counts)
    .map(([name, sql]) => `${sql} AS ${name}`)
    .join(', ');
const typeCounts = (counts: Counts): Columns => Object.fromEntries(Object.keys(counts).map((name) => [name, 'long']));

const BIDS = countByBand('bids', 'count(*)');
const ACTIVITY = {
  ...BIDS,
  ...countByBand('bidders', 'count(DISTINCT bidder)'),
  ...countByBand('auctions', 'count(DISTINCT auction)'),
};

const DIALECTS = {
  tidemark: {
    day: "strftime(date_time, '%Y-%m-%d')",
    minute: "strftime(date_time, '%H:%M')",
    average: 'sum(price) // count(*)',
  },
  flink: {
    day: "DATE_FORMAT(date_time, 'yyyy-MM-dd')",
    minute: "DATE_FORMAT(date_time, 'HH:mm')",
    average: 'avg(price)',
  },
};

function writeInEachDialect(write: (terms: typeof DIALECTS.flink) => string): Pick<Query, 'tidemark' | 'flink'> {
  return { tidemark: write(DIALECTS.tidemark), flink: write(DIALECTS.flink) };
}

const LATEST_RANK = 'row_number() OVER (PARTITION BY bidder, auction ORDER BY date_time DESC)';
const PRICE_RANK = 'row_number() OVER (PARTITION BY auction ORDER BY price DESC, date_time)';

export const UPDATING: Query[] = [
  {
    name: 'q15',
    title: "Each day's bids, bidders and auctions, by band of price",
    streams: ['bid'],
    columns: { bid_day: 'string', ...typeCounts(ACTIVITY) },
    key: ['bid_day'],
    ...writeInEachDialect(({ day }) => `SELECT ${day} AS bid_day, ${listCounts(ACTIVITY)} FROM bid GROUP BY ${day}`),
  },
  {
    name: 'q16',
    title: "Each channel's bids, bidders and auctions of the day, by band of price",
    streams: ['bid'],
    columns: { channel: 'string', bid_day: 'string', last_minute: 'string', ...typeCounts(ACTIVITY) },
    key: ['channel', 'bid_day'],
    ...writeInEachDialect(
      ({ day, minute }) => `SELECT channel, ${day} AS bid_day, max(${minute}) AS last_minute, ${listCounts(ACTIVITY)}
        FROM bid GROUP BY channel, ${day}`,
    ),
  },
  {
    name: 'q17',
    title: "Each auction's bids and prices of the day",
    streams: ['bid'],
    columns: {
      auction: 'long',
      bid_day: 'string',
      ...typeCounts(BIDS),
      min_price: 'long',
      max_price: 'long',
      average_price: 'long',
      total_price: 'long',
    },
    key: ['auction', 'bid_day'],
    ...writeInEachDialect(
      ({ day, average }) => `SELECT auction, ${day} AS bid_day, ${listCounts(BIDS)},
          min(price) AS min_price, max(price) AS max_price, ${average} AS average_price, sum(price) AS total_price
        FROM bid GROUP BY auction, ${day}`,
    ),
  },
  {
    name: 'q18',
    title: "A bidder's last bid on each auction",
    // A second sort key would settle the ties, but would cost Flink its operator for deduplication.
    note: 'is checked on auction, bidder and time alone, since an engine may keep any bid of the last millisecond',
    streams: ['bid'],
    columns: BID,
    key: ['auction', 'bidder'],
    compared: ['auction', 'bidder', 'date_time'],
    tidemark: `SELECT ${BID_FIELDS} FROM bid QUALIFY ${LATEST_RANK} = 1`,
    flink: `SELECT ${BID_FIELDS} FROM (SELECT *, ${LATEST_RANK} AS place FROM bid) WHERE place = 1`,
  },
  {
    name: 'q19',
    title: 'The ten highest bids on each auction',
    streams: ['bid'],
    columns: { ...BID, place: 'long' },
    key: ['auction', 'place'],
    tidemark: `SELECT ${BID_FIELDS}, ${PRICE_RANK} AS place FROM bid QUALIFY place <= 10`,
    flink: `SELECT * FROM (SELECT ${BID_FIELDS}, ${PRICE_RANK} AS place FROM bid) WHERE place <= 10`,
  },
];
