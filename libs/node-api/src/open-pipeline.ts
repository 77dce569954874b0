import { messageOf, quoted, UsageError } from '@tidemark/common';
import type { PushIngestor } from '@tidemark/ingest';
import { DEFAULT_STREAM, suggest } from '@tidemark/pipeline';
import { type EmbeddedOptions, runEmbedded, stateDirectoryOf } from '@tidemark/run';
import type { Sink } from '@tidemark/sinks';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { Pipeline, PipelineOptions, PushOptions, Receipt } from './api.d.ts';
import { eventLines } from './event-lines.ts';
import { HandlerSink } from './handler-sink.ts';

const CHECKPOINT_INTERVAL_MS = 1000;

/** An embedded run whose only input is what the program pushes. */
export class OpenPipeline implements Pipeline {
  readonly name: string;
  private readonly stateDirectory: string;
  private readonly warn: (message: string) => void;
  private readonly stopping = new AbortController();
  private pushIngestors!: ReadonlyMap<string, PushIngestor>;
  private running!: Promise<unknown>;
  private lastPush: Promise<unknown> = Promise.resolve();
  private ending?: { how: 'close' | 'drain'; done: Promise<void> };
  private failure?: unknown;

  private constructor(
    private readonly plan: PipelinePlan,
    private readonly options: PipelineOptions,
  ) {
    this.name = plan.pipeline.name;
    this.stateDirectory = stateDirectoryOf(plan.pipeline, options.dataDirectory);
    this.warn = options.onWarning ?? ((message) => console.error(`tidemark: ${message}`));
  }

  static async start(plan: PipelinePlan, options: PipelineOptions): Promise<Pipeline> {
    const pipeline = new OpenPipeline(plan, options);
    await new Promise<void>((resolve, reject) => {
      pipeline.running = pipeline.run({
        until: 'follow',
        signal: pipeline.stopping.signal,
        resets: options.reset ?? [],
        onStart: (_, { pushIngestors }) => {
          pipeline.pushIngestors = pushIngestors;
          resolve();
        },
        onStopping: async () => void (await pipeline.lastPush),
      });
      pipeline.running.catch(reject);
    });
    pipeline.running.catch((error: unknown) => {
      if (!pipeline.failure && !pipeline.ending) pipeline.warn(messageOf(error));
      pipeline.fail(error);
    });
    return pipeline;
  }

  async push(events: readonly object[], { stream, idempotencyKey }: PushOptions = {}): Promise<Receipt> {
    if (this.failure) throw this.failure;
    if (this.ending) throw this.closedError();
    const ingestor = this.findIngestor(stream);
    const body = eventLines(events, this.plan.pipeline.ingest.maxBodyBytes);
    // One at a time, since a small push would otherwise be decoded first and overtake a large one.
    const stored = this.lastPush.then(() =>
      ingestor.submit({ body, format: { type: 'json', header: true }, idempotencyKey }),
    );
    this.lastPush = stored.catch(() => {});
    const { accepted, rejected, isRepeat } = await stored;
    const rejections = rejected.map(({ line, reason }) => ({ index: line - 1, reason }));
    return { accepted, rejected: rejections.length, rejections, isRepeat };
  }

  async drain(): Promise<void> {
    if (this.ending?.how === 'close') throw this.closedError();
    return this.end('drain');
  }

  close(): Promise<void> {
    return this.end('close');
  }

  private findIngestor(stream: string | undefined): PushIngestor {
    const names = [...this.pushIngestors.keys()];
    const ingestor = this.pushIngestors.get(stream ?? (names.length === 1 ? names[0] : DEFAULT_STREAM));
    if (ingestor) return ingestor;
    if (stream === undefined)
      throw new UsageError(
        `the pipeline "${this.name}" has several streams, and this push names none.`,
        `Write push(events, { stream }), with one of ${names.join(', ')}.`,
      );
    throw new UsageError(
      `the pipeline "${this.name}" has no stream ${quoted(String(stream))}.`,
      suggest(String(stream), names),
    );
  }

  private end(how: 'close' | 'drain'): Promise<void> {
    const finish = async (): Promise<void> => {
      this.stopping.abort();
      await this.running;
      // A run that follows cannot turn into one that drains, so a second takes up its checkpoint.
      if (how === 'drain') await this.run({ until: 'drain', signal: new AbortController().signal, resets: [] });
    };
    this.ending ??= { how, done: finish() };
    return this.ending.done;
  }

  private run(how: Pick<EmbeddedOptions, 'until' | 'signal' | 'resets' | 'onStart' | 'onStopping'>): Promise<unknown> {
    const { stateDirectory, warn } = this;
    const sinkFor = (query: QueryPlan, lastSequence: () => Promise<number>): Sink | undefined => {
      const handler = this.options.onResult?.[query.name];
      return handler && new HandlerSink(query, handler, lastSequence, (error) => this.fail(error));
    };
    return runEmbedded(this.plan, {
      ...how,
      sources: new Map(),
      stateDirectory,
      checkpointIntervalMs: CHECKPOINT_INTERVAL_MS,
      replay: false,
      screen: { isTerminal: false, write: async () => {}, sinkFor },
      now: Date.now,
      log: { info: () => {}, warn, error: warn },
    });
  }

  private fail(error: unknown): void {
    this.failure ??= error;
    this.stopping.abort();
  }

  private closedError(): UsageError {
    return new UsageError(`the pipeline "${this.name}" is closed.`, 'Open it again to go on from where it stopped.');
  }
}
