import { randomUUID } from 'node:crypto';
import type { Folder } from '@tidemark/disk';
import { type Mark, NO_MARK } from '../sink.ts';
import { MarkFile } from './mark-file.ts';

/** Spark, Hive and pyarrow pass over names that begin with an underscore, and no glob by extension matches these. */
const PRIVATE_FOLDER = '_tidemark';
const MARK_NAME = `${PRIVATE_FOLDER}/_mark`;

/** Finished files to move into place. */
export type Moves = [staged: string, target: string][];

interface Intent {
  moves: Moves;
  /** The sequence up to which every file is in place. */
  previous: number;
}

/** The data files in a folder, as its readers would find them. */
export async function dataFilesIn(folder: Folder): Promise<string[]> {
  return (await folder.list('')).filter((name) => !/(^|\/)[._]/.test(name));
}

/** A folder in which files appear whole and once: they are staged, the intent is recorded, and they are moved. */
export class OutputDirectory {
  private readonly markFile: MarkFile<Intent>;

  constructor(
    readonly folder: Folder,
    private readonly owner: string,
  ) {
    this.markFile = new MarkFile(folder, MARK_NAME);
  }

  /** How far the files that are in place have come. It changes nothing. */
  async publishedMark(): Promise<Mark> {
    const record = await this.markFile.read();
    if (record?.owner !== this.owner) return NO_MARK;
    // While files are being moved into place, the stored mark also covers rows that are still to be read from the outbox.
    return record.intent ? { sequence: record.intent.previous, lacksResults: record.mark.lacksResults } : record.mark;
  }

  /** Completes a recorded write, discards an unrecorded one, and returns the mark. */
  async recover(): Promise<Mark> {
    const { folder, owner } = this;
    const staged = (await folder.list(PRIVATE_FOLDER)).filter((name) => name.endsWith('.staged'));
    const record = await this.markFile.read();
    const ours = record?.owner === owner ? record : undefined;
    if (record && !ours && (await dataFilesIn(folder)).length > 0) throw this.markFile.foreignOutput(folder.location);
    const mark = ours?.mark ?? NO_MARK;
    // Writing the mark first stops whoever staged these from recording an intent to move them.
    if (ours?.intent || staged.length > 0) await this.complete(ours?.intent?.moves ?? [], mark);
    for (const name of staged) await folder.remove(name);
    return mark;
  }

  stagingName(): string {
    return `${PRIVATE_FOLDER}/_${randomUUID()}.staged`;
  }

  /** Once the intent is stored, the files are bound to appear. */
  async publish(moves: Moves, previous: Mark, mark: Mark): Promise<void> {
    for (const [staged] of moves) await this.folder.keep(staged);
    if (moves.length > 0)
      await this.markFile.write({ owner: this.owner, mark, intent: { moves, previous: previous.sequence } });
    await this.complete(moves, mark);
  }

  private async complete(moves: Moves, mark: Mark): Promise<void> {
    for (const [staged, target] of moves) await this.folder.move(staged, target);
    await this.markFile.write({ owner: this.owner, mark });
  }
}
