import { RunError, UsageError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { TailSourceConfig } from '@tidemark/pipeline';
import type { Batch, Source, SourceOptions } from '../source.ts';
import type { TailSetting } from './tailing.ts';
import { type TailBatch, Tailing } from './tailing.ts';

const POLL_MS = 100;
/** Looking may take at most one part in this many of the time. */
const LOOKING_SHARE = 5;
/** What one log puts in a batch, which bounds both the open windows of a backlog and what a restart reads again. */
const BATCH_BYTES = 32 << 20;

/** Log files that grow and are rotated. Polled, since change notifications are unreliable on network and container mounts. */
export class TailSource implements Source {
  private lastWarning?: string;

  constructor(
    private readonly config: TailSourceConfig,
    private readonly setting: TailSetting,
    private readonly options: SourceOptions,
    private readonly batchBytes = BATCH_BYTES,
  ) {}

  async *batches(positions: ReadonlyMap<string, string>, signal: AbortSignal, isReplay = false): AsyncGenerator<Batch> {
    const { follow } = this.options;
    const tailing = new Tailing(this.config, this.setting, this.options, this.batchBytes, positions);
    try {
      yield tailing.unfinishedBatch(isReplay && this.config.onDataLoss !== 'skip');
      while (!signal.aborted) {
        const startedMs = performance.now();
        const batch = await this.nextBatchOf(tailing);
        const restMs = Math.max(POLL_MS, (performance.now() - startedMs) * LOOKING_SHARE);
        if (batch) yield batch;
        if (batch && [...batch.splits.values()].includes('waiting')) continue;
        if (follow) await rest(batch?.inputs.length ? POLL_MS : restMs, signal);
        else {
          // A log that was rotated away was still a split while its last lines were read.
          if (batch?.inputs.length) yield { extent: new Map(), inputs: [], splits: batch.splits };
          return;
        }
      }
    } finally {
      await tailing.close();
    }
  }

  /** A new log is often unreadable for a moment, until its owner is set, so a run that follows waits for it. */
  private async nextBatchOf(tailing: Tailing): Promise<TailBatch | undefined> {
    const { path } = this.config;
    const { follow } = this.options;
    const { isFirstRun } = tailing;
    try {
      const batch = await tailing.nextBatch();
      if (tailing.isEmpty && isFirstRun && !follow)
        throw new UsageError(`there is no log file at ${path}.`, 'Create one, or correct the path.');
      this.warnOnce(tailing.isEmpty ? `there is no log file at ${path}; waiting for one.` : undefined);
      return batch;
    } catch (error) {
      if (!follow || !(error instanceof RunError)) throw error;
      this.warnOnce(`${error.message.split('\n')[0]} No log is read until that is put right.`);
      return undefined;
    }
  }

  private warnOnce(warning: string | undefined): void {
    if (warning && warning !== this.lastWarning && this.options.follow) this.options.warn(warning);
    this.lastWarning = warning;
  }
}
