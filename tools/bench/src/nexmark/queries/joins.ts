// The queries that join streams without a window.

import { BID } from '../streams.ts';
import { inBothDialects, type Query } from './query.ts';

const BIDS_WHILE_OPEN = 'auction a JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.expires';

/** Flink's average of integers is an integer. */
const AVERAGE = { tidemark: 'sum(final_price) // count(*)', flink: 'avg(final_price)' };

const averageByCategory = (average: string): string => `SELECT category, ${average} AS average_price
  FROM (SELECT a.id, a.category, max(b.price) AS final_price FROM ${BIDS_WHILE_OPEN} GROUP BY a.id, a.category)
  GROUP BY category`;

const SALES = `SELECT a.id, a.seller, a.expires, max(b.price) AS final_price FROM ${BIDS_WHILE_OPEN}
  GROUP BY a.id, a.seller, a.expires`;
const SALE_RANK = 'row_number() OVER (PARTITION BY seller ORDER BY expires DESC, id DESC)';

const AUCTION_FIELDS = `a.item_name, a.description, a.initial_bid, a.reserve, a.date_time AS opened, a.expires, a.seller,
  a.category, a.extra AS auction_extra`;
const AUCTION_DETAILS = {
  item_name: 'string',
  description: 'string',
  initial_bid: 'long',
  reserve: 'long',
  opened: 'timestamp',
  expires: 'timestamp',
  seller: 'long',
  category: 'long',
  auction_extra: 'string',
} as const;

const WINNER_FIELDS = `a.id, ${AUCTION_FIELDS}, b.bidder, b.price, b.date_time, b.extra`;
const WINNER = {
  id: 'long',
  ...AUCTION_DETAILS,
  bidder: 'long',
  price: 'long',
  date_time: 'timestamp',
  extra: 'string',
} as const;
const WINNER_RANK = 'row_number() OVER (PARTITION BY a.id ORDER BY b.price DESC, b.date_time)';

export const JOINS: Query[] = [
  {
    name: 'q3',
    title: 'Sellers in three states, with their auctions in one category',
    streams: ['person', 'auction'],
    columns: { name: 'string', city: 'string', state: 'string', id: 'long' },
    ...inBothDialects(`SELECT p.name, p.city, p.state, a.id FROM auction a JOIN person p ON p.id = a.seller
      WHERE a.category = 10 AND p.state IN ('OR', 'ID', 'CA')`),
  },
  {
    name: 'q4',
    title: 'The average winning price in each category',
    streams: ['auction', 'bid'],
    columns: { category: 'long', average_price: 'long' },
    key: ['category'],
    tidemark: averageByCategory(AVERAGE.tidemark),
    flink: averageByCategory(AVERAGE.flink),
  },
  {
    name: 'q6',
    title: "The average winning price of a seller's last ten auctions",
    note: "ranks the auctions and averages the last ten. The suite's has an OVER frame on an updating result, which Flink cannot run",
    streams: ['auction', 'bid'],
    columns: { seller: 'long', average_price: 'long' },
    key: ['seller'],
    tidemark: `SELECT seller, ${AVERAGE.tidemark} AS average_price
      FROM (SELECT id, seller, final_price FROM (${SALES}) QUALIFY ${SALE_RANK} <= 10) GROUP BY seller`,
    flink: `SELECT seller, ${AVERAGE.flink}
      FROM (SELECT *, ${SALE_RANK} AS place FROM (${SALES})) WHERE place <= 10 GROUP BY seller`,
  },
  {
    name: 'q9',
    title: 'Each auction with its winning bid',
    streams: ['auction', 'bid'],
    columns: WINNER,
    key: ['id'],
    tidemark: `SELECT ${WINNER_FIELDS} FROM ${BIDS_WHILE_OPEN} QUALIFY ${WINNER_RANK} = 1`,
    flink: `SELECT ${Object.keys(WINNER).join(', ')}
      FROM (SELECT ${WINNER_FIELDS}, ${WINNER_RANK} AS place FROM ${BIDS_WHILE_OPEN}) WHERE place = 1`,
  },
  {
    name: 'q20',
    title: 'Bids in one category, each with its auction',
    streams: ['auction', 'bid'],
    columns: { ...BID, ...AUCTION_DETAILS },
    ...inBothDialects(`SELECT b.auction, b.bidder, b.price, b.channel, b.url, b.date_time, b.extra, ${AUCTION_FIELDS}
      FROM bid b JOIN auction a ON a.id = b.auction WHERE a.category = 10`),
  },
];

/** Not one of the suite's, whose joins all keep their rows for ever or for a window. */
export const INTERVAL_JOIN: Query = {
  name: 'interval_join',
  title: 'Each auction with the bids of its first ten seconds',
  streams: ['auction', 'bid'],
  columns: { id: 'long', seller: 'long', bidder: 'long', price: 'long' },
  ...inBothDialects(`SELECT a.id, a.seller, b.bidder, b.price FROM auction a
    JOIN bid b ON b.auction = a.id AND b.date_time BETWEEN a.date_time AND a.date_time + INTERVAL '10' SECOND`),
};
