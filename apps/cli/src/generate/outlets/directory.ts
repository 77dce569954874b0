import { mkdir, readdir, readFile, rename, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { codeOf, UsageError } from '@tidemark/common';
import type { Events } from '@tidemark/generator';
import { shownPath } from '../../terminal/shown-path.ts';
import type { Outlet } from './outlet.ts';

/** A reader never sees half a file. */
async function writeWhole(path: string, content: string | Iterable<string>): Promise<void> {
  await writeFile(`${path}.tmp`, content);
  await rename(`${path}.tmp`, path);
}

async function lastFileNumber(directory: string, prefix: string): Promise<number> {
  const pattern = new RegExp(`^${prefix}-(\\d+)\\.`);
  const numbers = (await readdir(directory)).map((name) => Number(pattern.exec(name)?.[1] ?? 0));
  return numbers.reduce((greatest, number) => Math.max(greatest, number), 0);
}

function* withHeader(header: string, pieces: Iterable<string>): Generator<string> {
  yield header;
  yield* pieces;
}

/** Writes a table beside the directory, where a source will not take it for events, and returns its path. */
export async function writeLookupTable(directory: string, fileName: string, content: string): Promise<string> {
  const path = join(dirname(resolve(directory)), fileName);
  const existing = await readFile(path, 'utf8').catch((error: unknown) => {
    if (codeOf(error) !== 'ENOENT') throw error;
  });
  if (existing === content) return path;
  if (existing !== undefined)
    throw new UsageError(
      `${shownPath(path)} exists, and is not the table that these events refer to.`,
      'Move or delete it, or generate into a directory with another parent.',
    );
  await mkdir(dirname(path), { recursive: true });
  await writeWhole(path, content);
  return path;
}

/** One file for each write. Numbering goes on from the files that are there, so that none is replaced. */
export async function directoryOutlet(
  directory: string,
  prefix: string,
  { extension, header = '' }: Events,
  stopped: AbortSignal,
): Promise<Outlet> {
  await mkdir(directory, { recursive: true });
  let number = await lastFileNumber(directory, prefix);
  return {
    name: shownPath(resolve(directory)),
    stopped,
    write: (pieces) =>
      writeWhole(
        join(directory, `${prefix}-${String(++number).padStart(6, '0')}.${extension}`),
        withHeader(header, pieces),
      ),
    close: async () => {},
  };
}
