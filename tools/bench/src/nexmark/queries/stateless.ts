// The queries that look at one bid at a time.

import { LABELS } from '../streams.ts';
import { inBothDialects, type Query } from './query.ts';

const SHORT_BID_FIELDS = 'auction, bidder, price, date_time, extra';
const SHORT_BID = { auction: 'long', bidder: 'long', price: 'long', date_time: 'timestamp', extra: 'string' } as const;
const CHANNEL_BID = { auction: 'long', bidder: 'long', price: 'long', channel: 'string' } as const;

const LARGE_BIDS = `SELECT auction, bidder, 0.908 * price AS price,
    CASE WHEN hour(date_time) BETWEEN 8 AND 18 THEN 'day'
      WHEN hour(date_time) <= 6 OR hour(date_time) >= 20 THEN 'night' ELSE 'other' END AS time_of_day,
    date_time, extra, char_length(extra) - char_length(replace(extra, 'c', '')) AS c_count
  FROM bid WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000`;

const CHANNEL_PARAMETER = `regexp_extract(url, '(&|^)channel_id=([^&]*)', 2)`;
const selectChannelIds = (hasParameter: string): string => `SELECT auction, bidder, price, channel,
    CASE lower(channel) WHEN 'apple' THEN '0' WHEN 'google' THEN '1' WHEN 'facebook' THEN '2' WHEN 'baidu' THEN '3'
      ELSE ${CHANNEL_PARAMETER} END AS channel_id
  FROM bid WHERE ${hasParameter} OR lower(channel) IN ('apple', 'google', 'facebook', 'baidu')`;

export const STATELESS: Query[] = [
  {
    name: 'q0',
    title: 'Every bid, unchanged',
    streams: ['bid'],
    columns: SHORT_BID,
    ...inBothDialects(`SELECT ${SHORT_BID_FIELDS} FROM bid`),
  },
  {
    name: 'q1',
    title: 'Prices in euros',
    streams: ['bid'],
    columns: { ...SHORT_BID, price: 'decimal' },
    ...inBothDialects('SELECT auction, bidder, 0.908 * price AS price, date_time, extra FROM bid'),
  },
  {
    name: 'q2',
    title: 'Bids on a few auctions',
    streams: ['bid'],
    columns: { auction: 'long', price: 'long' },
    ...inBothDialects('SELECT auction, price FROM bid WHERE auction % 123 = 0'),
  },
  {
    name: 'q10',
    title: 'Every bid, in folders by time',
    note: 'has a folder for each hour, where the suite has one for each minute',
    streams: ['bid'],
    isPartitioned: true,
    columns: SHORT_BID,
    tidemark: `SELECT ${SHORT_BID_FIELDS} FROM bid`,
    flink: `SELECT ${SHORT_BID_FIELDS}, DATE_FORMAT(date_time, 'yyyy-MM-dd'), DATE_FORMAT(date_time, 'HH') FROM bid`,
  },
  {
    name: 'q13',
    title: 'Bids with a label from a lookup table',
    streams: ['bid'],
    hasLookup: true,
    columns: { auction: 'long', bidder: 'long', price: 'long', date_time: 'timestamp', label: 'string' },
    tidemark: `SELECT auction, bidder, price, date_time, label FROM bid JOIN labels ON labels.id = auction % ${LABELS.rows}`,
    flink: `SELECT auction, bidder, price, date_time, label
      FROM (SELECT *, auction % ${LABELS.rows} AS label_id, PROCTIME() AS seen FROM bid) b
      JOIN labels FOR SYSTEM_TIME AS OF b.seen ON labels.id = b.label_id`,
  },
  {
    name: 'q14',
    title: 'Large bids, with computed columns',
    note: 'counts letters with built-in functions, where the suite has a user-defined one',
    streams: ['bid'],
    columns: {
      auction: 'long',
      bidder: 'long',
      price: 'decimal',
      time_of_day: 'string',
      date_time: 'timestamp',
      extra: 'string',
      c_count: 'long',
    },
    ...inBothDialects(LARGE_BIDS),
  },
  {
    name: 'q21',
    title: "A channel's id, by a regular expression",
    streams: ['bid'],
    columns: { ...CHANNEL_BID, channel_id: 'string' },
    tidemark: selectChannelIds(`${CHANNEL_PARAMETER} <> ''`),
    flink: selectChannelIds(`${CHANNEL_PARAMETER} IS NOT NULL`),
  },
  {
    name: 'q22',
    title: "The folders in a bid's URL",
    streams: ['bid'],
    columns: { ...CHANNEL_BID, dir1: 'string', dir2: 'string', dir3: 'string' },
    tidemark: `SELECT auction, bidder, price, channel,
      split_part(url, '/', 4) AS dir1, split_part(url, '/', 5) AS dir2, split_part(url, '/', 6) AS dir3 FROM bid`,
    flink: `SELECT auction, bidder, price, channel,
      SPLIT_INDEX(url, '/', 3), SPLIT_INDEX(url, '/', 4), SPLIT_INDEX(url, '/', 5) FROM bid`,
  },
];
