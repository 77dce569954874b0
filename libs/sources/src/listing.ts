import { readdir, realpath, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf } from '@tidemark/common';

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

function isSkipped(name: string): boolean {
  return name.startsWith('.') || name.startsWith('_') || name.endsWith('.tmp');
}

/** The files at or below `root`, in no order, through each linked folder once. Undefined if there is no such path. */
export async function listFiles(root: string, visited = new Set<string>()): Promise<string[] | undefined> {
  try {
    const entries = await readdir(root, { withFileTypes: true });
    const real = await realpath(root);
    if (visited.has(real)) return [];
    visited.add(real);
    const paths: string[] = [];
    for (const entry of entries.filter(({ name }) => !isSkipped(name))) {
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
