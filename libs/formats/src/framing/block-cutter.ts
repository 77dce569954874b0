import { formatSize } from '@tidemark/common';
import { adoptChunk, type Block, blockOf, countLines, type Layout } from '../block.ts';
import { wholeCsvRecordsLength } from '../csv/records.ts';

export const MAX_LINE_BYTES = 16 << 20;
const KEPT_BYTES_OF_LONG_LINE = 4096;
const NEWLINE = Buffer.from('\n');

export interface Cutter {
  /** That of the lines to come. */
  readonly layout: Layout;
  push(chunk: Buffer): Iterable<Block>;
  end(): Iterable<Block>;
}

/** Cuts a stream of text into blocks of whole records. It holds no more than one chunk and one unfinished record. */
export class BlockCutter implements Cutter {
  private pending: Buffer[] = [];
  private pendingBytes = 0;
  private skippedLines = 0;
  private isInLongLine = false;

  /** The first `linesToSkip` lines are counted and left out. */
  constructor(
    readonly layout: Layout,
    private linesToSkip: number,
  ) {}

  *push(whole: Buffer): Generator<Block> {
    const chunk = this.afterSkipped(whole);
    const firstLineEnd = chunk.indexOf(10);
    if (this.pendingBytes + (firstLineEnd < 0 ? chunk.length : firstLineEnd) > MAX_LINE_BYTES) {
      yield this.longLine(chunk);
      yield* this.push(chunk);
      return;
    }
    const cut = chunk.lastIndexOf(10) + 1;
    const isWhole = cut === chunk.length;
    if (cut > 0) {
      const block = this.blockWith(isWhole ? chunk : chunk.subarray(0, cut));
      this.holdBackOpenQuote(block);
      if (block.length > 0) yield block;
      else this.skippedLines = block.skippedLines;
    }
    if (!isWhole) this.hold(chunk.subarray(cut));
  }

  *end(): Generator<Block> {
    if (this.pendingBytes === 0) return;
    const isUnterminated = this.pending.at(-1)?.at(-1) !== 10;
    yield { ...this.blockWith(isUnterminated ? NEWLINE : Buffer.alloc(0)), isUnterminated };
  }

  private afterSkipped(chunk: Buffer): Buffer {
    let at = 0;
    while (this.isInLongLine || this.linesToSkip > 0) {
      at = chunk.indexOf(10, at) + 1;
      if (at === 0) return Buffer.alloc(0);
      if (this.isInLongLine) this.isInLongLine = false;
      else {
        this.linesToSkip--;
        this.skippedLines++;
      }
    }
    return at === 0 ? chunk : chunk.subarray(at);
  }

  private blockWith(last: Buffer): Block {
    const { layout, pending, skippedLines } = this;
    // The cutter of W3C logs goes on reading a chunk after its first block.
    const mayAdopt = pending.length === 0 && layout.type !== 'w3c';
    const block =
      (mayAdopt && adoptChunk(last, layout, skippedLines)) || blockOf([...pending, last], layout, skippedLines);
    this.pending = [];
    this.pendingBytes = this.skippedLines = 0;
    return block;
  }

  private hold(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.pending.push(Buffer.from(bytes));
    this.pendingBytes += bytes.length;
  }

  private holdBackOpenQuote(block: Block): void {
    if (this.layout.type !== 'csv') return;
    const bytes = Buffer.from(block.buffer, 0, block.length);
    block.length = wholeCsvRecordsLength(bytes, this.layout.delimiter);
    this.hold(bytes.subarray(block.length));
  }

  private longLine(chunk: Buffer): Block {
    const held = Buffer.concat(this.pending);
    const start = Buffer.concat([held, chunk], KEPT_BYTES_OF_LONG_LINE).map((byte) => (byte === 10 ? 32 : byte));
    this.pending = [Buffer.from(start)];
    const block = this.blockWith(NEWLINE);
    this.skippedLines = countLines(held);
    this.isInLongLine = true;
    const fault = `the line is longer than ${formatSize(MAX_LINE_BYTES)}; only its first ${formatSize(KEPT_BYTES_OF_LONG_LINE)} is kept`;
    return { ...block, fault };
  }
}
