// Operating-system locks, which die with their process: there is never a stale one to clear.
// fs-native-extensions stays at 1.5.1, because 1.6 crashes Node 20 as it loads.

import { type FileHandle, open } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { tryLock } from 'fs-native-extensions';
import { unlessMissing, withFile } from './durable.ts';

const RETRY_MS = 20;
const BRIEF_LOCK_TIMEOUT_MS = 5000;
/** The locked byte lies beyond any text, which Windows would otherwise keep others from reading. */
const LOCKED_BYTE = 4096;

/** Undefined if another holds it all that time. Closing the file releases it. */
export async function lockFile(path: string, timeoutMs: number): Promise<FileHandle | undefined> {
  const file = await open(path, 'a+');
  for (let waitedMs = 0; waitedMs <= timeoutMs; waitedMs += RETRY_MS) {
    if (tryLock(file.fd, LOCKED_BYTE, 1)) return file;
    await sleep(RETRY_MS);
  }
  await file.close();
  return undefined;
}

export async function withLock<T>(path: string, use: () => Promise<T>): Promise<T> {
  const lock = await lockFile(path, BRIEF_LOCK_TIMEOUT_MS);
  if (!lock) throw new Error(`another process holds ${path}`);
  return use().finally(() => lock.close());
}

export async function isLocked(path: string): Promise<boolean> {
  return (
    (await unlessMissing(withFile(path, 'r', async (file) => !tryLock(file.fd, LOCKED_BYTE, 1, { shared: true })))) ??
    false
  );
}
