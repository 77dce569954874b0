import { readFile } from 'node:fs/promises';
import { RunError } from '@tidemark/common';
import { replaceFile, unlessMissing } from '@tidemark/disk';

const VERSION = 1;

/** What a file sink keeps beside its output, as JSON. `Intent` describes a write that may be unfinished. */
export interface Mark<Intent> {
  /** The state and the stream whose results these are. */
  owner: string;
  sequence: number;
  intent?: Intent;
}

export async function readMark<Intent>(path: string): Promise<Mark<Intent> | undefined> {
  const text = await unlessMissing(readFile(path, 'utf8'));
  if (text === undefined) return undefined;
  try {
    const { version, ...mark } = JSON.parse(text);
    if (version === VERSION && typeof mark.owner === 'string' && Number.isSafeInteger(mark.sequence)) return mark;
  } catch {
    // Reported below, as for any other content that is not a mark.
  }
  throw new RunError(
    `${path} is damaged, or from a newer release.`,
    'Restore it, or move it and the output beside it away: kept results are then written again.',
  );
}

export function writeMark<Intent>(path: string, mark: Mark<Intent>): Promise<void> {
  return replaceFile(path, [JSON.stringify({ version: VERSION, ...mark })]);
}

export function foreignOutput(output: string, markPath: string): RunError {
  return new RunError(
    `${output} holds results from another query or data directory, so writing there could repeat rows.`,
    `Move it away or choose another path. To add to it all the same, delete ${markPath}.`,
  );
}
