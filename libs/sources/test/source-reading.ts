import { eventColumns, jsonLines } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { Project } from '@tidemark/testing';
import { onTestFinished } from 'vitest';
import { BatchReader, createSource, DecodePool, InputWatch } from '../src/index.ts';

/** Reads a source as the ingestor does, with a map for its store. */
export class SourceReading extends Project {
  positions = new Map();
  /** As JSON text, so that no digit is lost. */
  events = [];
  rejected = [];
  warnings = [];
  watchWarnings = [];
  splits = {};
  /** The extent of each batch, as a cluster keeps them. */
  journal = [];
  now = Date.now;

  constructor(source, schema, files = {}) {
    super(files);
    this.keys = { name: 'p', source, schema, queries: { q: { sql: 'FROM events' } } };
  }

  createSource(pipeline, options) {
    return createSource(pipeline.streams[0], pipeline, options);
  }

  /** Starts a run. `next` takes one batch, calling `afterStep` as it goes; if that returns true, it stops as at a crash. */
  async open(follow = true, isReplay = false) {
    const pipeline = parsePipeline(JSON.stringify(this.keys), this.path('p.yaml'));
    const [{ columns, time }] = pipeline.streams;
    const schema = {
      columns,
      timeColumn: columns.findIndex(({ name }) => name === time?.column),
      zone: time?.zone ?? 'UTC',
    };
    const watch = new InputWatch(schema, (message) => this.watchWarnings.push(message));
    const reader = new BatchReader(
      schema,
      new DecodePool(schema),
      () => (this.now() + time?.maxFutureMs) * 1000,
      watch,
    );
    const warn = (message) => this.warnings.push(message);
    const source = await this.createSource(pipeline, { follow, now: () => this.now(), warn });
    const stopping = new AbortController();
    const batches = source.batches(new Map(this.positions), stopping.signal, isReplay)[Symbol.asyncIterator]();
    const close = () => {
      stopping.abort();
      return batches.return();
    };
    onTestFinished(close);
    const next = async (afterStep) => {
      const { value: batch } = await batches.next();
      if (!batch) return undefined;
      this.store(batch.extent);
      if (batch.inputs.length > 0 && batch.extent.size > 0) this.journal.push(batch.extent);
      if (batch.splits) this.splits = Object.fromEntries(batch.splits);
      for await (const { entry, position } of reader.steps(batch)) {
        this.store(position());
        if (entry) this.keep(entry, schema);
        if (await afterStep?.()) return undefined;
      }
      return batch;
    };
    return { next, close, source };
  }

  /** A run with --once. Returns the events that it added. */
  async once(afterStep) {
    const before = this.events.length;
    const run = await this.open(false);
    try {
      while (await run.next(afterStep));
    } finally {
      await run.close();
    }
    return this.events.slice(before).map((text) => JSON.parse(text));
  }

  /** Forgets all that was read, as a restore does, and reads the journal's batches again. */
  async replay() {
    [this.positions, this.events, this.rejected] = [new Map(), [], []];
    for (const extent of this.journal) {
      this.store(extent);
      const run = await this.open(false, true);
      await run.next().finally(run.close);
    }
  }

  store(updates) {
    for (const [key, value] of updates) value === null ? this.positions.delete(key) : this.positions.set(key, value);
  }

  keep({ events, rejected, origin, header }, schema) {
    for (const text of jsonLines(eventColumns(schema.columns), events)) this.events.push(...text.trimEnd().split('\n'));
    for (const { line, reason, bytes } of rejected)
      this.rejected.push({ origin, line, reason, record: Buffer.from(bytes).toString(), header });
  }

  get ids() {
    return this.events.map((text) => JSON.parse(text).id);
  }
}

export const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
