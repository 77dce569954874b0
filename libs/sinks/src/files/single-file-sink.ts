import { stat, truncate } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { ConflictError, type Folder, renameDurably, unlessMissing, withLock, writeDurably } from '@tidemark/disk';
import type { FileSinkConfig } from '@tidemark/pipeline';
import { type DeliveryBatch, type Feed, type Mark, NO_MARK, type Sink } from '../sink.ts';
import { MarkFile } from './mark-file.ts';

interface Intent {
  /** The file's size before the append began. */
  sizeBytes: number;
}

/** JSON lines in one file that grows, for `tail -f`. With the `table` feed, the file is replaced whole. */
export class SingleFileSink implements Sink {
  readonly label: string;
  readonly holdsTable = true;
  readonly mayForget = true;
  readonly roll: Sink['roll'];
  private readonly markFile: MarkFile<Intent>;
  private readonly privateStem: string;
  private mark = NO_MARK;

  /** `folder` is the one that the file is in. */
  constructor(
    private readonly config: FileSinkConfig,
    private readonly folder: Folder,
    readonly feed: Feed,
    private readonly owner: string,
    private readonly linesOf: (deliveryBatch: DeliveryBatch) => Iterable<Buffer>,
  ) {
    this.label = config.path;
    this.roll = { sizeBytes: config.rollSizeBytes, ageMs: config.rollAgeMs };
    this.privateStem = `_tidemark/_${basename(config.path).replaceAll('.', '_')}`;
    this.markFile = new MarkFile(folder, `${this.privateStem}.mark`);
  }

  async open(): Promise<Mark> {
    this.mark = await this.exclusively(() => this.recover());
    return this.mark;
  }

  write(deliveryBatches: AsyncIterable<DeliveryBatch>): Promise<Mark> {
    const { owner, linesOf } = this;
    const { path } = this.config;
    let { mark } = this;
    async function* lines(): AsyncGenerator<Buffer> {
      for await (const deliveryBatch of deliveryBatches) {
        yield* linesOf(deliveryBatch);
        mark = deliveryBatch.mark;
      }
    }
    return this.exclusively(async () => {
      if ((await this.recover()).sequence !== mark.sequence) throw new ConflictError(path);
      if (this.feed === 'table') {
        const next = join(this.folder.location, `${this.privateStem}.next`);
        await writeDurably(next, 'w', lines());
        await renameDurably(next, path);
      } else {
        await this.markFile.write({ owner, mark, intent: { sizeBytes: await this.sizeBytes() } });
        await writeDurably(path, 'a', lines());
      }
      await this.markFile.write({ owner, mark });
      this.mark = mark;
      return mark;
    });
  }

  /** An append cannot be fenced, so one process at a time does all of its work on the file. */
  private async exclusively<T>(use: () => Promise<T>): Promise<T> {
    return withLock(await this.folder.draftPath(`${this.privateStem}.lock`), use);
  }

  private async recover(): Promise<Mark> {
    const record = await this.markFile.read();
    const sizeBytes = await this.sizeBytes();
    const ours = record?.owner === this.owner ? record : undefined;
    if (record && !ours && sizeBytes > 0) throw this.markFile.foreignOutput(this.config.path);
    if (ours?.intent && sizeBytes > ours.intent.sizeBytes) await truncate(this.config.path, ours.intent.sizeBytes);
    return ours?.mark ?? NO_MARK;
  }

  private async sizeBytes(): Promise<number> {
    return (await unlessMissing(stat(this.config.path)))?.size ?? 0;
  }
}
