import { type EventsEntry, signatureOf } from '@tidemark/engine';
import type { Block, Column, CompleteBlock, Layout } from '@tidemark/formats';
import {
  blockOf,
  DamagedInputError,
  type DecodedBlock,
  decodeOwnFrame,
  type EventSchema,
  eventColumns,
  headerWithDefaults,
  readBlocks,
} from '@tidemark/formats';
import { folderDefaults } from '../folder-fields.ts';
import type { Batch, Input, PositionUpdates } from '../source.ts';
import { type Completion, decodeCompletely } from './completion.ts';
import type { DecodePool } from './decode-pool.ts';
import type { InputWatch } from './input-watch.ts';
import { type BlockMessages, messageBlocks, numberedByMessage } from './messages.ts';
import { readAhead } from './read-ahead.ts';

/** One step through a batch: what to append, if anything, and the position to store with it. */
export interface Step {
  input: Input;
  entry?: EventsEntry;
  maxEventMicros?: number;
  /** The last line of the input that the entry covers. */
  throughLine: number;
  /** True at exactly one step of each input, its last. */
  finishesInput: boolean;
  /** Call it when the step is taken. */
  position: () => PositionUpdates;
}

const INTERRUPTED = 'the run was stopped before the end of this line had arrived';

interface Piece {
  input: Input;
  /** Undefined at the input's end. */
  block?: Block;
  decoding?: Promise<DecodedBlock>;
  /** Where the block's lines have numbers of their own. */
  messages?: BlockMessages;
  /** The block stands for damage, not for a line of the input. */
  isDamage?: boolean;
  sample?: Buffer;
}

/** Decodes batches into log entries, in order, with several blocks in flight. */
export class BatchReader {
  /** `latestMicros` gives the time after which an event is too far in the future. */
  constructor(
    private readonly schema: EventSchema,
    private readonly pool: DecodePool,
    private readonly latestMicros: () => number,
    private readonly watch?: InputWatch,
  ) {}

  async *steps(batch: Batch, completion?: Completion): AsyncGenerator<Step> {
    const complete: CompleteBlock | undefined =
      completion && ((decoded) => completion.complete(decoded, this.latestMicros()));
    let lines = 0;
    for await (const { input, block, decoding, messages, isDamage, sample } of readAhead(
      this.pieces(batch, complete),
      this.pool.depth,
    )) {
      let decoded = decoding && (await this.pool.helpUntil(decoding));
      let linesBefore = block && !isDamage ? lines + block.skippedLines : Math.max(lines, input.linesRead);
      if (decoded && messages) [decoded, linesBefore] = [numberedByMessage(decoded, messages), messages.numbers[0] - 1];
      const linesAfter = linesBefore + (decoded && !isDamage ? decoded.lineCount : 0);
      // A last line that is cut short may be completed later, and is then read again.
      const isCutShort =
        block?.isUnterminated &&
        decoded &&
        (decoded.eventCount === 0 || decoded.rejected.at(-1)?.line === decoded.lineCount - 1);
      const finishesInput = !block || Boolean(isDamage || block.isUnterminated);
      lines = finishesInput ? 0 : linesAfter;
      const entry =
        block && decoded && entryOf(this.schema, input.origin, block, decoded, linesBefore, completion?.columns);
      if (block && decoded && entry) this.watch?.observe(entry, block, decoded, sample);
      yield {
        input,
        entry,
        maxEventMicros: decoded?.maxEventMicros,
        throughLine: isDamage ? linesAfter + 1 : linesAfter,
        finishesInput,
        position: () => input.positionAt(isCutShort ? linesAfter - 1 : linesAfter, finishesInput),
      };
    }
  }

  private async *pieces({ inputs, isUnrepeatable }: Batch, complete?: CompleteBlock): AsyncGenerator<Piece> {
    for (const input of inputs) {
      let isFinished = false;
      try {
        for await (const { block, messages } of this.blocksOf(input, complete)) {
          isFinished = block.isUnterminated === true;
          const isCutOff = isFinished && input.isInterrupted?.();
          yield { ...this.started(input, isCutOff ? { ...block, fault: INTERRUPTED } : block, complete), messages };
        }
        // The next run takes the rest.
        if (input.isInterrupted?.() && !isUnrepeatable) return;
        if (!isFinished) yield { input };
      } catch (error) {
        if (!(error instanceof DamagedInputError)) throw error;
        const fault = `${error.message}; nothing from this line on was read`;
        yield {
          ...this.started(input, { ...blockOf([Buffer.from('\n')], { type: 'text' }), fault }, complete),
          isDamage: true,
        };
      }
    }
  }

  private async *blocksOf(
    input: Input,
    complete?: CompleteBlock,
  ): AsyncGenerator<{ block: Block; messages?: BlockMessages }> {
    const { schema } = this;
    if ('messages' in input) {
      for await (const group of input.messages()) yield* messageBlocks(group, input.format, schema.columns);
      return;
    }
    const blocks =
      'blocks' in input
        ? input.blocks(schema, complete)
        : readBlocks(input.open(), input.format, schema.columns, input.linesRead);
    const defaults = 'open' in input ? folderDefaults(input.folderFields ?? [], schema.columns) : undefined;
    for await (const block of blocks)
      yield { block: defaults ? { ...block, layout: { ...block.layout, defaults } } : block };
  }

  private started(input: Input, block: Block, complete?: CompleteBlock): Piece {
    const sample = this.watch?.sampleOf(input.origin, block);
    const decode = (): Promise<DecodedBlock> => this.pool.decode(block, this.latestMicros());
    const decoding =
      complete && !block.decoded ? decodeCompletely(block, this.schema.columns, decode, complete) : decode();
    decoding.catch(() => {});
    return { input, block, decoding, sample };
  }
}

/** The line without which a rejected record cannot be read again. */
function findReplayHeader(layout: Layout, { columns }: EventSchema): string | undefined {
  if (layout.type === 'csv') return headerWithDefaults(layout, columns);
  return layout.type === 'w3c' ? layout.header : undefined;
}

export function entryOf(
  schema: EventSchema,
  origin: string,
  { layout }: Block,
  decoded: DecodedBlock,
  linesBefore: number,
  columns: readonly Column[] = eventColumns(schema.columns),
): EventsEntry {
  return {
    type: 'events',
    events: decodeOwnFrame(decoded.events),
    columns: signatureOf(columns),
    origin,
    header: decoded.rejected.length > 0 ? findReplayHeader(layout, schema) : undefined,
    linesBefore,
    lines: decoded.lines,
    rejected: decoded.rejected.map((record) => ({ ...record, line: linesBefore + record.line + 1 })),
  };
}
