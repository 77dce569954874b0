import { readdir, rm } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { makeDirectory, renameDurably, syncDirectory, syncFile, unlessMissing } from '@tidemark/disk';
import { foreignOutput, readMark, writeMark } from './mark-file.ts';

/** Spark, Hive and pyarrow pass over names that begin with an underscore, and no glob by extension matches these. */
const PRIVATE_FOLDER = '_tidemark';
const MARK_FILE = '_mark';

/** Finished files to move into place: each one's name in the private folder, and its path from the directory. */
export type Moves = [staged: string, target: string][];

/** The data files below a directory, as its readers would find them. */
export async function dataFilesIn(directory: string): Promise<string[]> {
  const entries = (await unlessMissing(readdir(directory, { withFileTypes: true }))) ?? [];
  const files: string[] = [];
  for (const entry of entries.filter(({ name }) => !/^[._]/.test(name))) {
    const path = join(directory, entry.name);
    for (const file of entry.isDirectory() ? await dataFilesIn(path) : [path]) files.push(file);
  }
  return files.sort();
}

/** A directory in which files appear whole and once: they are staged, the intent is recorded, and they are renamed. */
export class OutputDirectory {
  private readonly privatePath: string;
  private readonly markPath: string;

  constructor(
    readonly path: string,
    private readonly owner: string,
  ) {
    this.privatePath = join(path, PRIVATE_FOLDER);
    this.markPath = join(this.privatePath, MARK_FILE);
  }

  /** The last result whose files are all in place, without changing anything. */
  async publishedSequence(): Promise<number> {
    const mark = await readMark<{ moves: Moves; previous: number }>(this.markPath);
    return mark?.owner === this.owner ? (mark.intent?.previous ?? mark.sequence) : 0;
  }

  /** Completes a recorded write, discards an unrecorded one, and returns the mark. */
  async recover(): Promise<number> {
    const mark = await readMark<{ moves: Moves }>(this.markPath);
    const isOurs = mark?.owner === this.owner;
    if (mark && !isOurs && (await dataFilesIn(this.path)).length > 0) throw foreignOutput(this.path, this.markPath);
    await makeDirectory(this.privatePath);
    if (isOurs && mark.intent) await this.complete(mark.intent.moves, mark.sequence);
    for (const name of await readdir(this.privatePath))
      if (name !== MARK_FILE) await rm(join(this.privatePath, name), { recursive: true });
    return isOurs ? mark.sequence : 0;
  }

  stagingPath(name: string): string {
    return join(this.privatePath, `_${name}.tmp`);
  }

  /** `files` maps staging paths to paths from the directory. Once the intent is on disk, they are bound to appear. */
  async publish(files: ReadonlyMap<string, string>, previous: number, sequence: number): Promise<void> {
    for (const staged of files.keys()) await syncFile(staged);
    await syncDirectory(this.privatePath);
    const moves: Moves = [...files].map(([staged, target]) => [relative(this.privatePath, staged), target]);
    await writeMark(this.markPath, { owner: this.owner, sequence, intent: { moves, previous } });
    await this.complete(moves, sequence);
  }

  private async complete(moves: Moves, sequence: number): Promise<void> {
    for (const [staged, target] of moves) {
      await makeDirectory(dirname(join(this.path, target)));
      // A staged file that is gone was moved before a crash.
      await unlessMissing(renameDurably(join(this.privatePath, staged), join(this.path, target)));
    }
    await writeMark(this.markPath, { owner: this.owner, sequence });
  }
}
