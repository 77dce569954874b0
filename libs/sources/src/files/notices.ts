// What the operator is told about files that did not arrive whole and once.

import type { FileHandle } from 'node:fs/promises';
import { printable } from '@tidemark/common';
import { readRange } from '@tidemark/disk';
import type { FormatConfig } from '@tidemark/pipeline';
import type { FileRecord } from './file-ledger.ts';

const SEAM_BYTES = 16;

export function replacedNotice(name: string): string {
  return `${printable(name)} was replaced after it was read, so all of it counts as new events.`;
}

export function sameFileNotice(name: string, earlier: string): string {
  const [what, as] = name === earlier ? ['was written again with', 'the same file'] : ['has', 'that file, moved'];
  return (
    `${printable(name)} ${what} the lines that were read from ${name === earlier ? 'it' : printable(earlier)}, and is taken for ${as}, ` +
    'so they do not count again. If they are new events, copy it to an unrelated name.'
  );
}

export function copyNotice(name: string, original: string): string {
  return (
    `${printable(name)} is taken for a copy that rotation made of ${printable(original)}, and is not read. ` +
    'If its lines are other events, copy it to an unrelated name.'
  );
}

export function distinctNotice(name: string, other: string): string {
  return (
    `${printable(name)} has the same lines as ${printable(other)}, but is taken for a distinct file, so both count. ` +
    'Keep copies outside the source, or under names that begin with _.'
  );
}

/** For a plain file that has grown from the middle of a line. */
export async function seamNotice(
  file: FileHandle,
  name: string,
  { sizeBytes, linesRead }: FileRecord,
  { type }: FormatConfig,
): Promise<string | undefined> {
  if (type === 'parquet') return undefined;
  const start = Math.max(0, sizeBytes - SEAM_BYTES);
  const text = (await readRange(file, start, 2 * SEAM_BYTES)).toString('latin1');
  const [before, after] = [text.slice(0, sizeBytes - start), text.slice(sizeBytes - start)];
  if (/\}[ \t]*$/.test(before) && /^[ \t]*\{/.test(after)) {
    return (
      `${printable(name)} grew without a newline after line ${linesRead}, so what was added to that line may not be read. ` +
      'End each record with a newline.'
    );
  }
  if (type === 'json' || /[\r\n]/.test(before.slice(-1) + after.slice(0, 1))) return undefined;
  return (
    `${printable(name)} was still being written when it was read, so line ${linesRead} may have been taken cut short. ` +
    'Write files under a name that ends in .tmp, and rename them when they are whole.'
  );
}
