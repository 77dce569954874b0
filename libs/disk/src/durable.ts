import { type FileHandle, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { codeOf } from '@tidemark/common';

const GATHERED_BYTES = 1 << 19;

/** None may change once it has been handed over. */
export type Parts = Iterable<Uint8Array | string> | AsyncIterable<Uint8Array | string>;

/** Resolves to undefined where the operation finds no such file. */
export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Node leaves the path out of the errors of an open file, and with a full disk it is what the user needs. */
export function namingPath(path: string, error: unknown): unknown {
  if (error instanceof Error && 'syscall' in error && !('path' in error))
    Object.assign(error, { path, message: `${error.message} '${path}'` });
  return error;
}

export async function withFile<T>(
  path: string,
  flags: string | number,
  use: (file: FileHandle) => Promise<T>,
): Promise<T> {
  const file = await open(path, flags);
  try {
    return await use(file);
  } catch (error) {
    throw namingPath(path, error);
  } finally {
    await file.close();
  }
}

export function syncFile(path: string): Promise<void> {
  return withFile(path, 'r+', (file) => file.sync());
}

/** Makes a directory's entries survive a power cut. Windows has no such call. */
export async function syncDirectory(path: string): Promise<void> {
  if (process.platform !== 'win32') await withFile(path, 'r', (directory) => directory.sync());
}

export async function makeDirectory(path: string): Promise<void> {
  const firstCreated = await mkdir(path, { recursive: true });
  if (firstCreated === undefined) return;
  for (let created = path; created.length >= firstCreated.length; created = dirname(created)) {
    await syncDirectory(dirname(created));
  }
}

/** Writes all the parts with one call, where `writeFile` would wait for the event loop after every 512 kB. */
export async function writeParts(file: FileHandle, parts: readonly Uint8Array[]): Promise<void> {
  for (let rest = parts.filter(({ length }) => length > 0); rest.length > 0; ) {
    let { bytesWritten } = await file.writev(rest);
    let done = 0;
    for (; done < rest.length && bytesWritten >= rest[done].length; done++) bytesWritten -= rest[done].length;
    rest = rest.slice(done).map((part, index) => (index === 0 ? part.subarray(bytesWritten) : part));
  }
}

/** Writes the parts in order, and makes the next ones while the last are being written. */
export async function writeAhead(file: FileHandle, parts: Parts): Promise<void> {
  let writing = Promise.resolve();
  let gathered: Uint8Array[] = [];
  let gatheredBytes = 0;
  try {
    for await (const part of parts) {
      gathered.push(typeof part === 'string' ? Buffer.from(part) : part);
      gatheredBytes += part.length;
      if (gatheredBytes < GATHERED_BYTES) continue;
      await writing;
      writing = writeParts(file, gathered);
      // The next `await` raises it. Until then it must not count as unhandled.
      writing.catch(() => {});
      [gathered, gatheredBytes] = [[], 0];
    }
  } finally {
    await writing;
  }
  await writeParts(file, gathered);
}

/** Writes (`w`) or appends (`a`) the parts, and returns once they are on disk. */
export function writeDurably(path: string, flags: 'w' | 'a', parts: Parts): Promise<void> {
  return withFile(path, flags, async (file) => {
    await writeAhead(file, parts);
    await file.sync();
  });
}

export async function renameDurably(from: string, to: string): Promise<void> {
  await rename(from, to);
  await syncDirectory(dirname(to));
}

/** After a crash at any moment, `path` holds either its old content or all of the new. */
export function replaceFile(path: string, parts: Parts): Promise<void> {
  return replaceFileWith(path, (file) => writeAhead(file, parts));
}

/** As `replaceFile`, for content that is not written from first to last. */
export async function replaceFileWith(path: string, write: (file: FileHandle) => Promise<void>): Promise<void> {
  try {
    await withFile(`${path}.tmp`, 'w', (file) => write(file).then(() => file.sync()));
  } catch (error) {
    // On a full disk, half a file would keep the last free space.
    await rm(`${path}.tmp`, { force: true }).catch(() => {});
    throw error;
  }
  await renameDurably(`${path}.tmp`, path);
}

/** Reads `length` bytes, or fewer at the end of the file, into memory that typed arrays can share. */
export async function readRange(file: FileHandle, position: number, length: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafeSlow(length);
  let filled = 0;
  while (filled < length) {
    const { bytesRead } = await file.read(bytes, filled, Math.min(length - filled, 2 ** 30), position + filled);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return bytes.subarray(0, filled);
}
