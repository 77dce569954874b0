// What the generators share.

import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { isoTime } from '../../../../libs/generator/src/times.ts';

export { between, oneOf, seededRandom, zipfSampler } from '../../../../libs/generator/src/random.ts';

export const HOUR_MS = 3_600_000;
export const START_MS = Date.UTC(2025, 0, 1);
const LINES_PER_WRITE = 10_000;

/** The time of each of so many events, spaced evenly. */
export function evenTimes(events: number, spanMs: number): (index: number) => string {
  return (index) => isoTime(START_MS + Math.floor((index * spanMs) / events));
}

export async function writeLines(
  landing: string,
  events: number,
  files: number,
  lineAt: (index: number) => string,
): Promise<void> {
  function* pieces(from: number, to: number): Generator<string> {
    for (let first = from; first < to; first += LINES_PER_WRITE)
      yield Array.from({ length: Math.min(LINES_PER_WRITE, to - first) }, (_, at) => `${lineAt(first + at)}\n`).join(
        '',
      );
  }
  await mkdir(landing, { recursive: true });
  const perFile = events / files;
  for (let file = 0; file < files; file++) {
    const path = join(landing, `events-${String(file + 1).padStart(6, '0')}.jsonl`);
    await writeFile(path, pieces(file * perFile, (file + 1) * perFile));
  }
}
