import { type FileHandle, readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { RunError } from '@tidemark/common';
import { lockFile } from '@tidemark/disk';

export const LOCK_FILE = 'lock';
/** A reader that checks for a run holds the lock for an instant, so one refusal proves nothing. */
const TIMEOUT_MS = 300;

/** Closing the file releases the lock. */
export async function lockDirectory(directory: string): Promise<FileHandle> {
  const path = join(directory, LOCK_FILE);
  const file = await lockFile(path, TIMEOUT_MS);
  if (!file) {
    const holder = (await readFile(path, 'utf8')).slice(0, 100);
    throw new RunError(
      `${directory} is locked: another run (${holder}) is using it.`,
      'Stop that run, or give this one its own --data-dir.',
    );
  }
  await file.truncate(0);
  await file.writeFile(`process ${process.pid} on ${hostname()}`);
  return file;
}
