import type { Dirent } from 'node:fs';
import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '@tidemark/common';
import { isSkippedName, type PatternStep } from '@tidemark/pipeline';

/** Orders names so that `part-2` comes before `part-10`, in every locale. */
export function naturalOrder(a: string, b: string): number {
  const [aParts, bParts] = [a.split(/(\d+)/), b.split(/(\d+)/)];
  for (let index = 0; index < Math.min(aParts.length, bParts.length); index++) {
    const isNumber = index % 2 === 1;
    const [x, y] = isNumber ? [BigInt(aParts[index]), BigInt(bParts[index])] : [aParts[index], bParts[index]];
    if (x !== y) return x < y ? -1 : 1;
  }
  return aParts.length - bParts.length || Number(a > b) - Number(a < b);
}

/** The files at or below `root`, in no order, through each linked folder once. Undefined if there is no such path. */
export async function listFiles(root: string, visited = new Set<string>()): Promise<string[] | undefined> {
  try {
    const entries = await readdir(root, { withFileTypes: true });
    const real = await realpath(root);
    if (visited.has(real)) return [];
    visited.add(real);
    const paths: string[] = [];
    for (const entry of entries.filter(({ name }) => !isSkippedName(name))) {
      const path = join(root, entry.name);
      for (const file of entry.isDirectory() || entry.isSymbolicLink()
        ? ((await listFiles(path, visited)) ?? [])
        : [path])
        paths.push(file);
    }
    return paths;
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    if (codeOf(error) === 'ENOTDIR' && (await stat(root).catch(() => undefined))) return [root];
    throw error;
  }
}

/** Empty where there is no such directory. */
function entriesIn(directory: string): Promise<Dirent[]> {
  return readdir(directory, { withFileTypes: true }).catch((error) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return [];
    throw error;
  });
}

export async function namesIn(directory: string): Promise<string[]> {
  return (await entriesIn(directory)).map(({ name }) => name);
}

export interface PatternMatch {
  path: string;
  /** False for a folder or a link. */
  isFile: boolean;
}

export async function expandPattern(
  directory: string,
  [step, ...rest]: readonly PatternStep[],
): Promise<PatternMatch[]> {
  const { names: matcher, isAnyDepth } = step;
  if (!isAnyDepth) {
    const entries = (await entriesIn(directory)).filter(({ name }) => matcher.test(name));
    if (rest.length === 0)
      return entries.map((entry) => ({ path: join(directory, entry.name), isFile: entry.isFile() }));
    return (await Promise.all(entries.map(({ name }) => expandPattern(join(directory, name), rest)))).flat();
  }
  // Linked folders are not entered, since they may lead in a circle.
  const entries = await entriesIn(directory).catch(() => []);
  const folders = entries.filter((entry) => entry.isDirectory() && matcher.test(entry.name));
  const below = folders.map(({ name }) => expandPattern(join(directory, name), [step, ...rest]));
  return (await Promise.all([expandPattern(directory, rest), ...below])).flat();
}
