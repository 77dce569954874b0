import type { EventsEntry } from '@tidemark/engine';
import type { Block } from '@tidemark/formats';
import {
  blockOf,
  DamagedInputError,
  type DecodedBlock,
  decodeFrame,
  type EventSchema,
  readBlocks,
} from '@tidemark/formats';
import type { DecodePool } from './decode-pool.ts';
import { readAhead } from './read-ahead.ts';
import type { Batch, Input, PositionUpdates } from './source.ts';

/** One step through a batch: what to append, if anything, and the position to store with it. */
export interface Step {
  entry?: EventsEntry;
  maxEventMicros?: number;
  /** Call it when the step is taken. */
  position: () => PositionUpdates;
}

interface Piece {
  input: Input;
  /** Undefined at the input's end. */
  block?: Block;
  decoding?: Promise<DecodedBlock>;
  /** The block stands for damage, not for a line of the input. */
  isDamage?: boolean;
}

/** Decodes batches into log entries, in order, with several blocks in flight. */
export class BatchReader {
  /** `latestMicros` gives the time after which an event is too far in the future. */
  constructor(
    private readonly schema: EventSchema,
    private readonly pool: DecodePool,
    private readonly latestMicros: () => number,
  ) {}

  async *steps(batch: Batch): AsyncGenerator<Step> {
    let lines = 0;
    let linesToKeep = 0;
    for await (const { input, block, decoding, isDamage } of readAhead(this.pieces(batch), this.pool.depth)) {
      const decoded = await decoding;
      if (!block || !decoded) {
        const linesRead = Math.max(linesToKeep, input.linesRead);
        yield { position: () => input.positionAt(linesRead, true) };
        lines = linesToKeep = 0;
        continue;
      }
      const linesBefore = isDamage ? Math.max(lines, input.linesRead) : lines + block.skippedLines;
      lines = linesBefore + (isDamage ? 0 : decoded.lineCount);
      // A last line that is cut short may be completed later, and is then read again.
      const isCutShort = block.isUnterminated && decoded.rejected.at(-1)?.line === decoded.lineCount - 1;
      linesToKeep = isCutShort ? lines - 1 : lines;
      const [linesRead, isFinished] = [linesToKeep, Boolean(isDamage || block.isUnterminated)];
      const entry = entryOf(input, block, decoded, linesBefore + (input.lineShift ?? 0));
      yield { entry, maxEventMicros: decoded.maxEventMicros, position: () => input.positionAt(linesRead, isFinished) };
    }
  }

  private async *pieces({ inputs }: Batch): AsyncGenerator<Piece> {
    for await (const input of inputs) {
      try {
        for await (const block of readBlocks(input.open(), input.format, this.schema.columns, input.linesRead))
          yield this.started(input, block);
      } catch (error) {
        if (!(error instanceof DamagedInputError)) throw error;
        const fault = `${error.message}; nothing from this line on was read`;
        yield { ...this.started(input, { ...blockOf([Buffer.from('\n')], { type: 'text' }), fault }), isDamage: true };
      }
      yield { input };
    }
  }

  private started(input: Input, block: Block): Piece {
    const decoding = this.pool.decode(block, this.latestMicros());
    decoding.catch(() => {});
    return { input, block, decoding };
  }
}

function entryOf({ origin }: Input, { layout }: Block, decoded: DecodedBlock, linesBefore: number): EventsEntry {
  return {
    type: 'events',
    events: decodeFrame(decoded.events),
    origin,
    header: layout.type === 'csv' && decoded.rejected.length > 0 ? layout.header : undefined,
    linesBefore,
    lines: decoded.lines,
    rejected: decoded.rejected.map((record) => ({ ...record, line: linesBefore + record.line + 1 })),
  };
}
