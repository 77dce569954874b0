// The rotated files that a log had before it was first read. Compressing or copying one changes its name, inode and
// time, so it is known by its text.

import { RunError } from '@tidemark/common';
import { countLines } from '@tidemark/formats';
import { digestOf } from '../digest.ts';
import type { LogFile } from './log-file.ts';

const SAMPLE_BYTES = 64 << 10;

/** How many bytes were asked of a file's start, and the digest of what it gave. */
type Sample = [lengthBytes: number, digest: string];

export interface History {
  /** Rotated files up to this age are old, whatever they hold. */
  historyUntilMs: number;
  historySamples?: Sample[];
}

async function sampleOf(file: LogFile): Promise<Sample[]> {
  const start = await file.peek(SAMPLE_BYTES).catch((error) => {
    // An old file that may not be read is no reason to stop.
    if (error instanceof RunError) return Buffer.alloc(0);
    throw error;
  });
  if (start.length === 0) return [];
  // Its writer may still add to it. But later files begin with the same header, so a lone line must match whole.
  return [[countLines(start, 0, start.length) > 1 ? start.length : SAMPLE_BYTES, digestOf(start)]];
}

/** Takes the rotated files that the path does not name. */
export async function historyOf(rotated: readonly LogFile[]): Promise<History> {
  const historySamples: Sample[] = [];
  for (const file of rotated) historySamples.push(...(await sampleOf(file)));
  return { historyUntilMs: Math.max(0, ...rotated.map(({ modifiedMs }) => modifiedMs)), historySamples };
}

export async function isInHistory(file: LogFile, { historyUntilMs, historySamples = [] }: History): Promise<boolean> {
  if (file.modifiedMs <= historyUntilMs) return true;
  for (const [lengthBytes, digest] of historySamples) if ((await file.startDigest(lengthBytes)) === digest) return true;
  return false;
}
