import { ShardServer } from '@tidemark/engine';
import { loadPlan } from '@tidemark/loader';
import { createSources } from '@tidemark/sources';
import { fromLines, Project } from '@tidemark/testing';
import { runEmbedded, stateDirectoryOf } from '../src/embedded/run-embedded.ts';

/** Stands in for threads, with the same copying. Every aggregate that has keys uses them after its first commit. */
export function createLocalThreads(count) {
  const servers = Array.from({ length: count }, () => new ShardServer());
  return {
    count,
    minRows: 0,
    minTableBytes: 0,
    addedCount: 0,
    async request(thread, request) {
      if (request.type === 'add') this.addedCount += request.rowsByPane.size;
      return servers[thread].serve(structuredClone(request));
    },
  };
}

/** A pipeline over the folder `input`, one file to a batch, run in this process. */
export class Job extends Project {
  printed = '';
  warnings = [];
  private batchCount = 0;

  constructor(pipeline) {
    super({ 'input/.keep': '' });
    this.define(pipeline);
  }

  /** Sets some keys of the pipeline file. A query is its SQL, or its keys. */
  define(keys) {
    this.keys = {
      name: 'job',
      ...(!(keys.streams ?? this.keys?.streams) && {
        source: { type: 'files', path: 'input', max_files_per_trigger: 1 },
      }),
      ...this.keys,
      ...keys,
    };
    const queries = Object.entries(this.keys.queries).map(([name, query]) => [
      name,
      typeof query === 'string' ? { sql: query } : query,
    ]);
    this.write('pipeline.yaml', { ...this.keys, queries: Object.fromEntries(queries) });
  }

  add(...batches) {
    for (const batch of batches) this.write(`input/${++this.batchCount}.jsonl`, batch);
    return this;
  }

  /** Each stream reads the folder of its name. */
  addTo(stream, ...batches) {
    for (const batch of batches) this.write(`input/${stream}/${++this.batchCount}.jsonl`, batch);
    return this;
  }

  /** Runs with the sinks, and returns the console's rows. */
  async run(until = 'once', options = {}) {
    const { now = Date.now, plan = await loadPlan(this.path('pipeline.yaml'), {}) } = options;
    const warn = (message) => this.warnings.push(message);
    this.printed = '';
    const write = async (text) => {
      this.printed += text;
    };
    this.outcome = await runEmbedded(plan, {
      sources: await createSources(plan.pipeline.streams, plan.pipeline, { follow: until === 'follow', now, warn }),
      until,
      signal: new AbortController().signal,
      screen: { isTerminal: false, write },
      stateDirectory: stateDirectoryOf(plan.pipeline),
      resets: [],
      replay: false,
      checkpointIntervalMs: 1000,
      now,
      log: { info: warn, warn, error: warn },
      ...options,
    });
    return this.consoleRows();
  }

  consoleRows() {
    return fromLines(this.printed).map(({ _query, ...row }) => row);
  }

  /** Runs as with --out, and returns each query's table and the summary. */
  async tables(until = 'once', options = {}) {
    await this.run(until, { ...options, outDirectory: this.path('out') });
    const tables = Object.keys(this.keys.queries)
      .filter((name) => !this.keys.queries[name].step)
      .map((name) => [name, this.rows(`out/${name}.jsonl`)]);
    return { ...Object.fromEntries(tables), summary: JSON.parse(this.read('out/summary.json')) };
  }

  /** Runs until the returned function is called. */
  follow(options = {}) {
    const controller = new AbortController();
    const running = this.run('follow', { ...options, signal: controller.signal });
    return () => {
      controller.abort();
      return running;
    };
  }
}
