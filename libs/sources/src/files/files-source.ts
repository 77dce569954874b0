import { counted, MICROS_PER_MS, printable, RunError, UsageError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { FilesSourceConfig } from '@tidemark/pipeline';
import { naturalOrder } from '../listing.ts';
import { ParquetReader } from '../parquet/parquet-reader.ts';
import type { Batch, InputOpener, PositionUpdates, Source, SourceOptions, SplitState } from '../source.ts';
import { ExtentReader } from './extent-reader.ts';
import { FileChangedError } from './file-bytes.ts';
import { createFileInput, type FileAccess } from './file-input.ts';
import { encodeRecord, FileLedger, type FileRecord } from './file-ledger.ts';
import { FileListing } from './file-listing.ts';
import { type Choice, Settling } from './settling.ts';
import { type Look, Survey } from './survey.ts';
import type { Verdict } from './verdicts.ts';

const POLL_MS = 100;
/** Files that were already read are checked for growth less often, since there may be very many. */
const RECHECK_MS = 2000;
/** Listing may take at most one part in this many of the time. */
const LISTING_SHARE = 10;
const MAX_LISTING_ATTEMPTS = 100;
const MAX_NOTICES_AT_ONCE = 10;
const SOURCE_SPLIT = 'source';
/** It never has an event, so while it is waiting the watermark stays where it is, whatever the other files hold. */
const SETTLING_SPLIT = 'settling';
const NO_CHANGE: PositionUpdates = new Map();

/** A directory, a pattern or one file. Polled, since change notifications are unreliable on network and container mounts. */
export class FilesSource implements Source {
  private ledger = new FileLedger(new Map());
  private hasWarnedOfAbsence = false;
  private readonly listing: FileListing;
  private readonly access: FileAccess;

  /** `base` is the pipeline file's directory. */
  constructor(
    private readonly config: FilesSourceConfig,
    base: string,
    private readonly options: SourceOptions,
    private readonly maxFutureMs = 0,
  ) {
    this.listing = new FileListing(config, base);
    this.access = this.createAccess();
  }

  createOpener(): InputOpener {
    const access = this.createAccess();
    return {
      open: (description) => {
        const record: FileRecord = JSON.parse(description);
        const refuse = (): never => {
          throw new RunError(
            `this gateway cannot find ${printable(record.name)}, so it leaves the file to the one that listed it.`,
            'If the file is still there, give every gateway the same view of the source.',
          );
        };
        return createFileInput(access, record, (reached) => new Map([encodeRecord(reached)]), refuse);
      },
      close: () => access.parquet?.rest(),
    };
  }

  async *batches(positions: ReadonlyMap<string, string>, signal: AbortSignal, isReplay = false): AsyncGenerator<Batch> {
    this.ledger = new FileLedger(positions);
    try {
      const unfinished = [...this.ledger.records.values()].filter(({ isFinished }) => !isFinished);
      yield unfinished.length > 0 ? this.batchOf(unfinished, NO_CHANGE, isReplay) : { extent: NO_CHANGE, inputs: [] };
      yield* this.listedBatches(signal);
    } finally {
      this.access.parquet?.rest();
    }
  }

  private createAccess(): FileAccess {
    const { listing, options, maxFutureMs } = this;
    const { format } = this.config;
    const parquet =
      format.type === 'parquet' ? new ParquetReader(() => (options.now() + maxFutureMs) * MICROS_PER_MS) : undefined;
    return { format, listing, reader: new ExtentReader(listing), parquet };
  }

  private async *listedBatches(signal: AbortSignal): AsyncGenerator<Batch> {
    const { follow, now } = this.options;
    const settling = new Settling(this.config.maxFilesPerBatch ?? Number.POSITIVE_INFINITY, this.options);
    for (let recheckAtMs = Number.NEGATIVE_INFINITY; !signal.aborted; ) {
      const startedMs = now();
      const isRecheck = startedMs >= recheckAtMs;
      // Not by the wall clock, a step of which would stretch the rest that follows.
      const lookingSinceMs = performance.now();
      const look = await this.look(isRecheck);
      const tookMs = performance.now() - lookingSinceMs;
      const choice = settling.choose(look.arrivals);
      const isWaiting = choice.taken.length < look.arrivals.length;
      if (isWaiting) recheckAtMs = startedMs;
      else if (isRecheck) recheckAtMs = startedMs + Math.max(RECHECK_MS, tookMs * LISTING_SHARE);
      yield* this.batchesOf(look, choice, signal);
      if (!follow) return;
      if (choice.taken.length === 0)
        await rest(Math.max(POLL_MS, isRecheck && !isWaiting ? 0 : tookMs * LISTING_SHARE), signal);
    }
  }

  private async look(isFull: boolean): Promise<Look> {
    const { ledger, listing, config, options } = this;
    for (let attempt = 0; attempt < MAX_LISTING_ATTEMPTS; attempt++) {
      const names = await listing.names();
      if (!names || (names.length === 0 && config.pattern)) this.reportAbsence(names !== undefined);
      if (!names) return { arrivals: [], unread: [], missing: [], forgotten: [] };
      try {
        return await new Survey(ledger, listing, config.format, options, new Set(names)).look(isFull || attempt > 0);
      } catch (error) {
        if (!(error instanceof FileChangedError)) throw error;
      }
    }
    throw new RunError(
      `the files in ${config.path} change faster than they can be told apart.`,
      'Rotate them less often.',
    );
  }

  private *batchesOf(
    { arrivals, unread, missing, forgotten }: Look,
    { taken, listing }: Choice,
    signal: AbortSignal,
  ): Generator<Batch> {
    const { ledger } = this;
    const isWaiting = taken.length < arrivals.length;
    const arriving = new Set(arrivals.map(({ name }) => name));
    const ready = unread.filter(({ original }) => !original || !arriving.has(original.name));
    yield {
      extent: ledger.set([...missing, ...this.announce(ready)], forgotten),
      inputs: [],
      ...(isWaiting || ledger.isHolding ? { splits: this.splits('waiting') } : { isCaughtUp: arrivals.length === 0 }),
    };
    const batchSize = this.config.maxFilesPerBatch ?? taken.length;
    for (let start = 0; start < taken.length; start += batchSize) {
      if (signal.aborted) return;
      const verdicts = taken.slice(start, start + batchSize);
      const files = new Set(verdicts.map(({ file }) => file));
      const copies = unread.filter(({ original }) => original && files.has(original));
      const holding = ledger.setHolding(ledger.isHolding || listing === 'split');
      const records = this.announce([...verdicts, ...copies]);
      yield this.batchOf(records.slice(0, verdicts.length), new Map([...ledger.set(records), ...holding]), false);
    }
    // A batch's splits take effect as it begins, so the hold can end only after the last.
    if (listing === 'whole' && ledger.isHolding && !signal.aborted)
      yield { extent: ledger.setHolding(false), inputs: [], splits: this.splits(isWaiting ? 'waiting' : 'open') };
  }

  private splits(state: SplitState): Map<string, SplitState> {
    const splits = new Map([[SOURCE_SPLIT, state]]);
    return this.ledger.isHolding ? splits.set(SETTLING_SPLIT, 'waiting') : splits;
  }

  /** The order follows from the records alone, so that it is the same when the batch is resumed or replayed. */
  private batchOf(records: readonly FileRecord[], extent: PositionUpdates, isReplay: boolean): Batch {
    const { access, ledger } = this;
    const store = (reached: FileRecord): PositionUpdates => ledger.set([reached]);
    const inputs = records
      .toSorted((a, b) => naturalOrder(a.name, b.name))
      .map((record) => createFileInput(access, record, store, () => this.reportLoss(record.name, isReplay)));
    const splits = ledger.isHolding ? this.splits('open') : undefined;
    return { extent, inputs, splits, adopt: (positions) => ledger.adopt(positions) };
  }

  /** Tells of the verdicts, and returns their records. */
  private announce(verdicts: readonly Verdict[]): FileRecord[] {
    const notices = verdicts.flatMap((verdict) => verdict.notices);
    for (const notice of notices.slice(0, MAX_NOTICES_AT_ONCE)) this.options.warn(notice);
    const moreCount = notices.length - MAX_NOTICES_AT_ONCE;
    if (moreCount > 0) this.options.warn(`${counted(moreCount, 'more warning')} of these kinds came at the same time.`);
    return verdicts.map(({ record }) => record);
  }

  /** Lines that had counted before a restore would vanish from results that may already be out, so that stops the run. */
  private reportLoss(name: string, isReplay: boolean): void {
    if (isReplay && this.config.onDataLoss !== 'skip') {
      throw new RunError(
        `${printable(name)} must be read again to repair the state, but it is gone, and no file of the source has all its lines.`,
        'Put it back, compressed or not, or set `on_data_loss: skip` on the source to go on without them.',
      );
    }
    this.options.warn(
      `${printable(name)} was removed or replaced before all of it was read. The rest is read if it is put back.`,
    );
  }

  private reportAbsence(isUnmatched: boolean): void {
    const { path } = this.config;
    if (!isUnmatched && !this.options.follow)
      throw new UsageError(`the source ${path} does not exist.`, 'Create it, or correct the path.');
    if (!this.hasWarnedOfAbsence)
      this.options.warn(isUnmatched ? `no file matches ${path} yet.` : `${path} does not exist yet; waiting for it.`);
    this.hasWarnedOfAbsence = true;
  }
}
