import { addAbortSignal, type Readable } from 'node:stream';
import type { FormatConfig } from '@tidemark/pipeline';
import type { Batch, Input, Source } from './source.ts';

const NO_POSITION = new Map<string, string>();

/** A pipe. It cannot be read again, so it has no position. */
export class StdinSource implements Source {
  /** Unless `follow` is set, all of it is one batch, so that the result does not depend on timing. */
  constructor(
    private readonly format: FormatConfig,
    private readonly stream: Readable,
    private readonly follow: boolean,
  ) {}

  async *batches(_: ReadonlyMap<string, string>, signal: AbortSignal): AsyncGenerator<Batch> {
    const input: Input = {
      origin: 'stdin',
      format: this.format,
      linesRead: 0,
      open: () => this.chunks(signal),
      isInterrupted: () => signal.aborted,
      positionAt: () => NO_POSITION,
    };
    yield { extent: NO_POSITION, inputs: [] };
    yield { extent: NO_POSITION, inputs: [input], isEndless: this.follow, isUnrepeatable: true };
  }

  private async *chunks(signal: AbortSignal): AsyncGenerator<Buffer> {
    const unread: Buffer[] = [];
    const rescue = (): void => {
      for (let chunk = this.stream.read(); chunk; chunk = this.stream.read()) unread.push(chunk);
    };
    // Registered first, so that it runs before the abort destroys what the stream has buffered.
    signal.addEventListener('abort', rescue, { once: true });
    try {
      yield* addAbortSignal(signal, this.stream);
    } catch (error) {
      if (!signal.aborted) throw error;
      yield* unread;
    }
  }
}
