import type { Stats } from 'node:fs';
import { stat } from 'node:fs/promises';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { codeOf } from '@tidemark/common';
import { type FilesSourceConfig, isWithin } from '@tidemark/pipeline';
import { expandPattern, listFiles, namesIn, naturalOrder } from '../listing.ts';
import { unreadable } from '../unreadable.ts';
import { ListedFile } from './listed-file.ts';

/** Enough to keep Node's threads for file work busy. */
const FILES_AT_ONCE = 32;

/** The paths of a source's files, in no order. Undefined if there is no such path, or no folder for its pattern to search. */
export async function listSourceFiles({ path, pattern }: FilesSourceConfig): Promise<string[] | undefined> {
  try {
    const literal = await listFiles(path);
    if (literal || !pattern) return literal;
    const visited = new Set<string>();
    const paths = new Set<string>();
    for (const match of (await expandPattern(pattern.root, pattern.steps)).sort((a, b) => naturalOrder(a.path, b.path)))
      for (const file of match.isFile ? [match.path] : ((await listFiles(match.path, visited)) ?? [])) paths.add(file);
    // Brackets that match nothing are more likely a name that is wrong.
    const isAbsent =
      paths.size === 0 && !(/[*?]/.test(path.slice(pattern.root.length)) && (await statsOf(pattern.root)));
    return isAbsent ? undefined : [...paths];
  } catch (error) {
    throw unreadable(path, error);
  }
}

function statsOf(path: string): Promise<Stats | undefined> {
  return stat(path).catch((error) => {
    if (codeOf(error) === 'ENOENT' || codeOf(error) === 'ENOTDIR') return undefined;
    throw unreadable(path, error);
  });
}

export async function mapFiles<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  for (let start = 0; start < items.length; start += FILES_AT_ONCE)
    results.push(...(await Promise.all(items.slice(start, start + FILES_AT_ONCE).map(work))));
  return results;
}

/** Finds a source's files. They are named by their paths from `base`, so that a project can be moved with its state. */
export class FileListing {
  /** What has been learnt of a file's content is kept for as long as the file stays as it is. */
  private readonly kept = new Map<string, ListedFile>();

  constructor(
    private readonly config: FilesSourceConfig,
    private readonly base: string,
  ) {}

  pathOf(name: string): string {
    return resolve(this.base, name);
  }

  /** Whether a file of this name would be listed. */
  covers(name: string): boolean {
    const path = this.pathOf(name);
    return isWithin(path, this.config.path) || (this.config.pattern?.covers(path) ?? false);
  }

  /** Whether the source is a directory, and this folder is within it. */
  coversFolder(name: string): boolean {
    return isWithin(this.pathOf(name), this.config.path);
  }

  async names(): Promise<string[] | undefined> {
    return (await listSourceFiles(this.config))?.map((path) => this.nameOf(path));
  }

  /** All in the same folder, whether or not the source's path names them. */
  async namesBeside(name: string): Promise<string[]> {
    const folder = dirname(this.pathOf(name));
    return (await namesIn(folder).catch(() => [])).map((other) => this.nameOf(join(folder, other)));
  }

  async file(name: string): Promise<ListedFile | undefined> {
    const path = this.pathOf(name);
    const stats = await statsOf(path);
    if (!stats?.isFile()) return undefined;
    const kept = this.kept.get(name);
    return kept?.isAsListed(stats) ? kept : new ListedFile(name, path, stats);
  }

  async files(names: readonly string[]): Promise<ListedFile[]> {
    return (await mapFiles(names, (name) => this.file(name))).flatMap((file) => file ?? []);
  }

  keepOnly(files: readonly ListedFile[]): void {
    this.kept.clear();
    for (const file of files) this.kept.set(file.name, file);
  }

  private nameOf(path: string): string {
    return relative(this.base, path).replaceAll(sep, '/');
  }
}
