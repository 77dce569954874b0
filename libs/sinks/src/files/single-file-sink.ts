import { stat, truncate } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { makeDirectory, renameDurably, unlessMissing, writeDurably } from '@tidemark/disk';
import type { Result, StoredResult } from '@tidemark/engine';
import type { FileSinkConfig } from '@tidemark/pipeline';
import type { Feed, Sink } from '../sink.ts';
import { foreignOutput, readMark, writeMark } from './mark-file.ts';

interface Intent {
  /** The file's size before the append began. */
  sizeBytes: number;
}

/** JSON lines in one file that grows, for `tail -f`. With the `table` feed, the file is replaced whole. */
export class SingleFileSink implements Sink {
  readonly label: string;
  readonly roll: Sink['roll'];
  private readonly path: string;
  private readonly markPath: string;
  private mark = 0;

  constructor(
    config: FileSinkConfig,
    readonly feed: Feed,
    private readonly owner: string,
    private readonly linesOf: (result: Result) => Iterable<string>,
  ) {
    this.label = this.path = config.path;
    this.roll = { sizeBytes: config.rollSizeBytes, ageMs: config.rollAgeMs };
    this.markPath = join(dirname(config.path), `.${basename(config.path).replaceAll('.', '_')}.mark`);
  }

  async open(): Promise<number> {
    const mark = await readMark<Intent>(this.markPath);
    const sizeBytes = await this.sizeBytes();
    const isOurs = mark?.owner === this.owner;
    if (mark && !isOurs && sizeBytes > 0) throw foreignOutput(this.path, this.markPath);
    await makeDirectory(dirname(this.path));
    if (isOurs && mark.intent && sizeBytes > mark.intent.sizeBytes) await truncate(this.path, mark.intent.sizeBytes);
    this.mark = isOurs ? mark.sequence : 0;
    return this.mark;
  }

  async write(results: AsyncIterable<StoredResult>): Promise<number> {
    const { owner, linesOf } = this;
    let sequence = this.mark;
    async function* lines(): AsyncGenerator<string> {
      for await (const result of results) {
        yield* linesOf(result);
        sequence = result.sequence;
      }
    }
    if (this.feed === 'table') {
      await writeDurably(`${this.markPath}.next`, 'w', lines());
      await renameDurably(`${this.markPath}.next`, this.path);
    } else {
      await writeMark<Intent>(this.markPath, { owner, sequence, intent: { sizeBytes: await this.sizeBytes() } });
      await writeDurably(this.path, 'a', lines());
    }
    await writeMark(this.markPath, { owner, sequence });
    this.mark = sequence;
    return sequence;
  }

  private async sizeBytes(): Promise<number> {
    return (await unlessMissing(stat(this.path)))?.size ?? 0;
  }
}
