// The page views that the everyday jobs read: as JSON lines, and the same again as gzip, Parquet and CSV.

import { createReadStream, createWriteStream, existsSync } from 'node:fs';
import { appendFile, mkdir, readdir, rename, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { createGzip } from 'node:zlib';
import { isoTime } from '../../../../libs/generator/src/times.ts';
import { openDuckDb, quoted } from '../duckdb.ts';
import { between, HOUR_MS, oneOf, START_MS, seededRandom, writeLines, zipfSampler } from '../workloads/lines.ts';

export const FILES = 20;
export const CSV_TIME_FORMAT = '%d/%m/%Y %H:%M:%S';
/** An event at this time closes every real window, which Spark has no other way to emit. No result counts it. */
export const CLOSING_MS = START_MS + 30 * 24 * HOUR_MS;

const EVENTS_IN_TWO_HOURS = 4_000_000;
const [USERS, PAGES] = [500_000, 20_000];
const RESENT_SHARE = 0.02;
const ORDERING_SHARE = 0.02;
const MAX_DELAY_MS = 20_000;
const SECTIONS = ['news', 'sport', 'video', 'shop', 'travel', 'food', 'money', 'health', 'music', 'cars', 'jobs'];
const REFERRERS = ['home', 'search', 'mail', 'social', 'feed'];
const SYSTEMS = ['ios', 'android', 'windows', 'macos', 'linux'];
const COUNTRIES = ['US', 'DE', 'FR', 'GB', 'IN', 'BR', 'JP', 'CN', 'MX', 'ES', 'IT', 'CA'];
const PLANS = ['free', 'basic', 'plus', 'team'];

export type Format = 'jsonl' | 'gzip' | 'parquet' | 'csv';

export const VIEW_COLUMNS = {
  event_id: 'VARCHAR',
  user_id: 'VARCHAR',
  page_id: 'VARCHAR',
  url: 'VARCHAR',
  device: 'STRUCT(os VARCHAR, version VARCHAR)',
  ms: 'BIGINT',
  event_time: 'TIMESTAMP',
};
export const ORDER_COLUMNS = { order_id: 'BIGINT', user_id: 'VARCHAR', cents: 'BIGINT', event_time: 'TIMESTAMP' };

export function readJson(files: string, columns: Record<string, string>): string {
  const types = Object.entries(columns).map(([name, type]) => `'${name}': '${type}'`);
  return `read_json(${quoted(files)}, format = 'newline_delimited', columns = {${types}})`;
}

function drawUuid(random: () => number): string {
  const hex = Array.from({ length: 4 }, () =>
    between(0, 2 ** 32 - 1, random)
      .toString(16)
      .padStart(8, '0'),
  ).join('');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-4${hex.slice(13, 16)}-a${hex.slice(17, 20)}-${hex.slice(20)}`;
}

/** More events last longer at the same rate, so the state that is live at any moment stays the same. */
async function writeEvents(folder: string, events: number, files: number): Promise<void> {
  const random = seededRandom(14);
  const drawPage = zipfSampler(PAGES, 1, random);
  const orders: string[][] = Array.from({ length: files }, () => []);
  const describeView = (user: string, atMs: number): string => {
    const page = drawPage();
    const url = `https://example.com/${SECTIONS[page % SECTIONS.length]}/${page}?ref=${oneOf(REFERRERS, random)}`;
    const device = `{"os":"${oneOf(SYSTEMS, random)}","version":"${between(9, 18, random)}.${between(0, 7, random)}"}`;
    return `{"event_id":"${drawUuid(random)}","user_id":"${user}","page_id":"p${page}","url":"${url}","device":${device},"ms":${Math.ceil(30_000 * random() ** 3)},"event_time":"${isoTime(atMs)}"}`;
  };
  const describeOrder = (id: number, user: string, atMs: number): string =>
    `{"order_id":${id},"user_id":"${user}","cents":${between(100, 20_000, random)},"event_time":"${isoTime(atMs)}"}\n`;
  const recent: string[] = [];
  await writeLines(join(folder, 'jsonl'), events, files, (index) => {
    if (recent.length === 1000 && random() < RESENT_SHARE) return oneOf(recent, random);
    const atMs = START_MS + Math.floor((index * 2 * HOUR_MS) / EVENTS_IN_TWO_HOURS) + between(0, MAX_DELAY_MS, random);
    const user = `u${between(0, USERS - 1, random)}`;
    if (random() < ORDERING_SHARE)
      orders[Math.floor((index * files) / events)].push(describeOrder(index, user, atMs + between(0, 60_000, random)));
    recent[Math.min(recent.length, index % 1000)] = describeView(user, atMs);
    return recent[Math.min(recent.length - 1, index % 1000)];
  });
  const names = (await readdir(join(folder, 'jsonl'))).sort();
  await appendFile(join(folder, 'jsonl', names[files - 1]), `${describeView('closing', CLOSING_MS)}\n`);
  orders[files - 1].push(describeOrder(-1, 'closing', CLOSING_MS));
  await mkdir(join(folder, 'orders'));
  for (const [file, name] of names.entries()) await appendFile(join(folder, 'orders', name), orders[file].join(''));
  const users = Array.from(
    { length: USERS },
    (_, user) => `u${user},${oneOf(COUNTRIES, random)},${oneOf(PLANS, random)}\n`,
  );
  await appendFile(join(folder, 'users.csv'), `user_id,country,plan\n${users.join('')}`);
}

async function convert(from: string, folder: string, format: Format): Promise<void> {
  const connection = await openDuckDb();
  await connection.run('SET preserve_insertion_order = true');
  await mkdir(folder);
  for (const name of (await readdir(from)).sort()) {
    const [source, stem] = [join(from, name), join(folder, basename(name, '.jsonl'))];
    const views = readJson(source, VIEW_COLUMNS);
    if (format === 'gzip')
      await pipeline(createReadStream(source), createGzip(), createWriteStream(`${stem}.jsonl.gz`));
    else if (format === 'parquet') await connection.run(`COPY (FROM ${views}) TO ${quoted(`${stem}.parquet`)}`);
    else {
      const flat = `event_id, user_id, page_id, url, device.os, ms, strftime(event_time, '${CSV_TIME_FORMAT}') AS event_time`;
      await connection.run(`COPY (SELECT ${flat} FROM ${views}) TO ${quoted(`${stem}.csv`)}`);
    }
  }
  connection.closeSync();
}

async function writeOnce(folder: string, write: (unfinished: string) => Promise<void>): Promise<void> {
  if (existsSync(folder)) return;
  await rm(`${folder}.tmp`, { recursive: true, force: true });
  await write(`${folder}.tmp`);
  await rename(`${folder}.tmp`, folder);
}

/** Returns a folder that has one for the format, `orders/` and `users.csv`. What an earlier benchmark left is used again. */
export async function prepareViews(root: string, wanted: number, format: Format, files = FILES): Promise<string> {
  const events = Math.ceil(wanted / files) * files;
  const folder = join(root, `views-${events}${files === FILES ? '' : `-in-${files}`}`);
  await writeOnce(folder, (unfinished) => writeEvents(unfinished, events, files));
  await writeOnce(join(folder, format), (unfinished) => convert(join(folder, 'jsonl'), unfinished, format));
  return folder;
}
