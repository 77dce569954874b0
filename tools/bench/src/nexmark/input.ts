// Writes the events as files. The nth file of every stream covers the same stretch of time.

import { existsSync, readdirSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { between, seededRandom } from '../workloads/lines.ts';
import { AuctionSite, type AuctionSiteEvent, EVENTS_PER_MS, EVENTS_PER_ROUND } from './events.ts';
import { LABELS, STREAM_NAMES, type Stream, WATERMARK_SECONDS } from './streams.ts';

const DELAYED_SHARE = 0.05;
/** Less than the watermark's delay, so that no event is late. */
const LONGEST_DELAY_MS = (WATERMARK_SECONDS - 1) * 1000;
/** As many as one of Flink's mini-batches holds, so that both engines emit their updates about as often. */
export const EVENTS_PER_BATCH = 50_000;
const FEWEST_FILES = 10;

export interface Size {
  /** In each stream. */
  files: number;
  /** In one file of each stream together. */
  eventsPerFile: number;
}

/** A folder with the lookup table, and a folder for each stream. */
export interface NexmarkInput {
  directory: string;
  events: number;
}

export function chooseSize(events: number): Size {
  const files = Math.max(FEWEST_FILES, Math.ceil(events / EVENTS_PER_BATCH));
  return { files, eventsPerFile: Math.ceil(events / files / EVENTS_PER_ROUND) * EVENTS_PER_ROUND };
}

export function listFiles({ directory }: NexmarkInput, stream: Stream): string[] {
  return readdirSync(join(directory, stream))
    .sort()
    .map((name) => join(directory, stream, name));
}

/** Gives the events of each file in turn, in the order of their arrival. */
function* deliverEvents({ files, eventsPerFile }: Size): Generator<AuctionSiteEvent[]> {
  const site = new AuctionSite();
  const random = seededRandom(12);
  const delayedUntil = new Map<number, AuctionSiteEvent[]>();
  const lastIndex = files * eventsPerFile - 1;
  for (let file = 0; file < files; file++) {
    const arrived: AuctionSiteEvent[] = [];
    for (let index = file * eventsPerFile; index < (file + 1) * eventsPerFile; index++) {
      const event = site.makeEvent(index);
      if (random() < DELAYED_SHARE) {
        const due = Math.min(lastIndex, index + between(1, LONGEST_DELAY_MS * EVENTS_PER_MS, random));
        delayedUntil.set(due, [...(delayedUntil.get(due) ?? []), event]);
      } else arrived.push(event);
      arrived.push(...(delayedUntil.get(index) ?? []));
      delayedUntil.delete(index);
    }
    yield arrived;
  }
}

async function writeInput(directory: string, size: Size): Promise<void> {
  for (const stream of STREAM_NAMES) await mkdir(join(directory, stream), { recursive: true });
  let file = 0;
  for (const events of deliverEvents(size)) {
    const name = `${String(++file).padStart(6, '0')}.jsonl`;
    for (const stream of STREAM_NAMES) {
      const lines = events.filter((event) => event.stream === stream).map(({ line }) => `${line}\n`);
      await writeFile(join(directory, stream, name), lines.join(''));
    }
  }
  const labels = Array.from({ length: LABELS.rows }, (_, id) => `${id},label-${id}\n`);
  await writeFile(join(directory, LABELS.file), `id,label\n${labels.join('')}`);
}

/** Generates the input, unless an earlier benchmark left it in this folder. */
export async function prepareNexmarkInput(root: string, size: Size): Promise<NexmarkInput> {
  const events = size.files * size.eventsPerFile;
  const directory = join(root, `nexmark-${events}-in-${size.files}`);
  if (!existsSync(directory)) {
    const unfinished = `${directory}.tmp`;
    await rm(unfinished, { recursive: true, force: true });
    await writeInput(unfinished, size);
    await rename(unfinished, directory);
  }
  return { directory, events };
}
