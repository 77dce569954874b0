import { pipelineStatus, storedLetters } from '@tidemark/inspection';
import { loadPlan } from '@tidemark/loader';
import { TableReader } from '@tidemark/sinks/postgres';
import { EmbeddedStore } from '@tidemark/store';
import { stateDirectoryOf } from '../src/embedded/run-embedded.ts';
import { Job } from './job.ts';

export const HOURS = 'tumble(events, INTERVAL 1 HOUR)';
/** An event so many hours into 2025. */
export const event = (hour, k, x = 1) => ({
  ts: new Date(Date.UTC(2025, 0, 1) + hour * 3_600_000).toISOString(),
  k,
  x,
});

/** Each query, given as its SQL or its keys, fills the table of its name. */
export class PostgresJob extends Job {
  constructor(database, queries, mode = 'update') {
    const withSinks = Object.entries(queries).map(([name, query]) => [
      name,
      { mode, sinks: [database.sink()], ...(typeof query === 'string' ? { sql: query } : query) },
    ]);
    super({
      schema: { ts: 'timestamp', k: 'string', x: 'double' },
      time: { column: 'ts' },
      queries: Object.fromEntries(withSinks),
    });
  }

  /** A run for each batch, so that each is a change of its own. */
  async runEach(...batches) {
    for (const batch of batches) await this.add(batch).run();
  }

  replay() {
    return this.run('once', { replay: true });
  }

  async inspect(use) {
    const plan = await loadPlan(this.path('pipeline.yaml'), {});
    return use(plan, await EmbeddedStore.inspect(stateDirectoryOf(plan.pipeline)));
  }

  /** Each as its query and its row, in sorted order. */
  letters() {
    return this.inspect(async (_, store) => {
      const letters = [];
      for await (const { queries, event } of storedLetters(store)) letters.push(`${queries} ${Buffer.from(event)}`);
      return letters.sort();
    });
  }

  sinks() {
    return this.inspect(async (plan, store) => (await pipelineStatus(plan, store, Date.now())).sinks);
  }

  /** What the rows API would read from a query's table. */
  page(name) {
    return this.inspect(({ queries }) => {
      const query = queries.find((one) => one.name === name);
      const reader = new TableReader(query.config.sinks[0], query);
      const order = [{ column: 0, isDescending: false }];
      return reader.page(order, { limit: 100, offset: 0 }, undefined).finally(() => reader.close());
    });
  }
}
