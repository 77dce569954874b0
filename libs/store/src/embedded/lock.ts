// An operating-system lock, so it dies with its process: there is never a stale one to clear.
// fs-native-extensions stays at 1.5.1, because 1.6 crashes Node 20 as it loads.

import { type FileHandle, open, readFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunError } from '@tidemark/common';
import { unlessMissing, withFile } from '@tidemark/disk';
import { tryLock } from 'fs-native-extensions';

export const LOCK_FILE = 'lock';
/** A reader that checks for a run holds the lock for an instant, so one refusal proves nothing. */
const ATTEMPTS = 10;
const RETRY_MS = 30;
/** The locked byte lies beyond the text, which Windows would otherwise keep others from reading. */
const LOCKED_BYTE = 4096;

/** Closing the file releases the lock. */
export async function lockDirectory(directory: string): Promise<FileHandle> {
  const path = join(directory, LOCK_FILE);
  const file = await open(path, 'a+');
  for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
    if (tryLock(file.fd, LOCKED_BYTE, 1)) {
      await file.truncate(0);
      await file.writeFile(`process ${process.pid} on ${hostname()}`);
      return file;
    }
    await sleep(RETRY_MS);
  }
  await file.close();
  const holder = (await readFile(path, 'utf8')).slice(0, 100);
  throw new RunError(
    `${directory} is locked: another run (${holder}) is using it.`,
    'Stop that run, or give this one its own --data-dir.',
  );
}

export async function isLocked(directory: string): Promise<boolean> {
  const probe = withFile(
    join(directory, LOCK_FILE),
    'r',
    async (file) => !tryLock(file.fd, LOCKED_BYTE, 1, { shared: true }),
  );
  return (await unlessMissing(probe)) ?? false;
}
