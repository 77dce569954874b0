// A `#Fields` line may come anywhere in a W3C log, and holds until the next. A block has one layout, so it is cut there.

import type { ColumnConfig } from '@tidemark/pipeline';
import { type Block, blockOf, countLines, type Layout } from '../block.ts';
import { recycleBlockBuffer } from '../block-buffers.ts';
import { BlockCutter, type Cutter } from '../framing/block-cutter.ts';
import type { Chunks } from '../framing/chunks.ts';
import { createW3cLayout, FIELDS_DIRECTIVE } from './w3c.ts';

/** Each `#Fields` line of some whole lines. */
function* listHeaders(lines: Buffer): Generator<{ start: number; header: string }> {
  for (let at = lines.indexOf(FIELDS_DIRECTIVE); at >= 0; at = lines.indexOf(FIELDS_DIRECTIVE, at + 1)) {
    // Joining files leaves a byte-order mark at the start of a line.
    const start = at >= 3 && lines.toString('hex', at - 3, at) === 'efbbbf' ? at - 3 : at;
    if (start === 0 || lines[start - 1] === 10)
      yield { start, header: lines.toString('utf8', at, lines.indexOf(10, at)).trimEnd() };
  }
}

/** The length of the directives with which some whole lines begin. */
export function measureDirectives(lines: Buffer): number {
  let end = 0;
  while (lines[end] === FIELDS_DIRECTIVE.charCodeAt(0)) end = lines.indexOf(10, end) + 1;
  return end;
}

/** The layout in force after `chunks`, which are a log's text from its start to the end of some line. */
export async function findW3cLayout(chunks: Chunks, columns: readonly ColumnConfig[]): Promise<Layout> {
  const cutter = new W3cCutter(createW3cLayout(undefined, columns), columns, Number.POSITIVE_INFINITY);
  // Every line is skipped, so no block comes out.
  for await (const chunk of chunks) Array.from(cutter.push(chunk));
  return cutter.layout;
}

/** Unlike `BlockCutter`, it looks into the lines that it skips, since they say how to read the rest. */
export class W3cCutter implements Cutter {
  private readonly lines: BlockCutter;
  private skippedLines = 0;

  constructor(
    public layout: Layout,
    private readonly columns: readonly ColumnConfig[],
    private linesToSkip: number,
  ) {
    this.lines = new BlockCutter(layout, 0);
  }

  *push(chunk: Buffer): Generator<Block> {
    for (const block of this.lines.push(chunk)) yield* this.split(block);
  }

  *end(): Generator<Block> {
    for (const block of this.lines.end()) yield* this.split(block);
  }

  private *split(block: Block): Generator<Block> {
    const bytes = Buffer.from(block.buffer, 0, block.length);
    let from = 0;
    for (const { start, header } of listHeaders(bytes)) {
      if (this.layout.type === 'w3c' && this.layout.header === header) continue;
      yield* this.take(block, bytes.subarray(from, start), false);
      [this.layout, from] = [createW3cLayout(header, this.columns), start];
    }
    const isTakenWhole = from === 0 && this.linesToSkip === 0;
    yield* this.take(block, bytes.subarray(from), true);
    if (!isTakenWhole) recycleBlockBuffer(block.buffer);
  }

  private *take(block: Block, section: Buffer, isLast: boolean): Generator<Block> {
    let start = 0;
    for (; this.linesToSkip > 0 && start < section.length; this.linesToSkip--) start = section.indexOf(10, start) + 1;
    this.skippedLines += countLines(section, 0, start);
    if (start === section.length) return;
    const { layout, skippedLines } = this;
    const { buffer, length } =
      section.length - start === block.length ? block : blockOf([section.subarray(start)], layout);
    this.skippedLines = 0;
    yield { ...block, buffer, length, layout, skippedLines, isUnterminated: isLast && block.isUnterminated };
  }
}
