import { mkdir, readdir, rename, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { counted, UsageError } from '@tidemark/common';
import { ClickGenerator, type ClickOptions } from '../generate/clicks.ts';
import { shownPath } from '../shown-path.ts';
import { stopSignal } from '../signals.ts';
import type { Terminal } from '../terminal.ts';

export interface GenerateFlags extends Omit<ClickOptions, 'startMs'> {
  count?: number;
  duration?: number;
  perFile: number;
  start?: number;
}

/** Fixed, so that a seed alone settles the bytes. */
const FIXED_COUNT_START_MS = Date.UTC(2025, 0, 1);
const LINES_PER_WRITE = 10_000;
const MAX_PAGES = 50_000_000;

/** Numbering goes on from the files that are there, so that none is replaced. */
async function lastFileNumber(directory: string): Promise<number> {
  const numbers = (await readdir(directory)).map((name) => Number(/^clicks-(\d+)\./.exec(name)?.[1] ?? 0));
  return numbers.reduce((greatest, number) => Math.max(greatest, number), 0);
}

function* contentOf(generator: ClickGenerator, count: number): Generator<string> {
  yield generator.header;
  for (let left = count; left > 0; left -= LINES_PER_WRITE) yield generator.nextLines(Math.min(left, LINES_PER_WRITE));
}

export async function generate(directory: string, flags: GenerateFlags, terminal: Terminal): Promise<void> {
  if (flags.pages > MAX_PAGES) throw new UsageError(`--pages is ${flags.pages}.`, `Give at most ${MAX_PAGES}.`);
  const signal = stopSignal();
  const isLive = flags.count === undefined;
  const beganMs = Date.now();
  const startMs = flags.start ?? (isLive ? beganMs : FIXED_COUNT_START_MS);
  const total = flags.count ?? Math.round(((flags.duration ?? Number.POSITIVE_INFINITY) * flags.rate) / 1000);
  const generator = new ClickGenerator({ ...flags, startMs });
  await mkdir(directory, { recursive: true });
  const firstNumber = (await lastFileNumber(directory)) + 1;
  if (isLive)
    terminal.note(
      `Writing ${counted(flags.rate, 'click')} a second to ${shownPath(resolve(directory))}. Ctrl-C stops it.`,
    );

  let [written, files] = [0, 0];
  while (written < total) {
    // A live file appears once its second has passed.
    if (isLive)
      await sleep(Math.max(0, beganMs + (files + 1) * 1000 - Date.now()), undefined, { signal }).catch(() => {});
    if (signal.aborted) break;
    const count = Math.min(total - written, isLive ? flags.rate : flags.perFile);
    const path = join(directory, `clicks-${String(firstNumber + files).padStart(6, '0')}.${flags.format}`);
    await writeFile(`${path}.tmp`, contentOf(generator, count));
    await rename(`${path}.tmp`, path);
    written += count;
    files++;
  }
  terminal.note(`Wrote ${counted(written, 'click')} in ${counted(files, 'file')} to ${shownPath(resolve(directory))}.`);
}
