import { randomUUID } from 'node:crypto';
import { checkVersion, LaterVersionError, RunError } from '@tidemark/common';
import type { Folder } from '@tidemark/disk';
import type { Mark } from '../sink.ts';

const VERSION = 1;

/** What a file sink keeps beside its output, as JSON. `Intent` describes a write that may be unfinished. */
export interface MarkRecord<Intent> {
  /** The state and the stream whose results these are. */
  owner: string;
  mark: Mark;
  intent?: Intent;
}

/** The record, which a write replaces only if nobody else has since it was read. That fences a writer that was frozen. */
export class MarkFile<Intent> {
  private version?: string;

  constructor(
    private readonly folder: Folder,
    private readonly name: string,
  ) {}

  get location(): string {
    return `${this.folder.location}/${this.name}`;
  }

  async read(): Promise<MarkRecord<Intent> | undefined> {
    const stored = await this.folder.read(this.name);
    this.version = stored?.version;
    if (stored === undefined) return undefined;
    try {
      const { version, owner, mark, intent } = JSON.parse(stored.text);
      checkVersion(this.location, version, VERSION);
      if (typeof owner === 'string' && Number.isSafeInteger(mark.sequence)) return { owner, mark, intent };
    } catch (error) {
      // Any other is reported below, as for all content that is not a mark.
      if (error instanceof LaterVersionError) throw error;
    }
    throw new RunError(
      `${this.location} is damaged.`,
      'Restore it, or move it and the output beside it away: kept results are then written again.',
    );
  }

  async write(record: MarkRecord<Intent>): Promise<void> {
    this.version = await this.folder.swap(
      this.name,
      JSON.stringify({ version: VERSION, ...record, write: randomUUID() }),
      this.version,
    );
  }

  foreignOutput(output: string): RunError {
    return new RunError(
      `${output} holds results from another query or another state, so writing there could repeat rows.`,
      `Move it away or choose another path. To add to it all the same, delete ${this.location}.`,
    );
  }
}
