import { loadPlan } from '@tidemark/loader';
import { stateDirectoryOf } from '@tidemark/run';
import { EmbeddedStore } from '@tidemark/store';
import { at } from '@tidemark/testing';
import { Job } from '../../run/test/job.ts';
import { verifyOutputs } from '../src/index.ts';

/** Two streams, with ties, NULL keys, repeats and late events, of which one runs behind the other. */
export class Shop extends Job {
  private seed = 7;
  private id = 0;
  private round = 0;

  constructor(queries, { views = {}, orders = {}, ...keys } = {}) {
    const describe = (name, more) => ({
      source: { type: 'files', path: `input/${name}`, max_files_per_trigger: 1 },
      schema: { id: 'long', who: 'string', n: 'long', t: 'timestamp' },
      time: { column: 't', watermark: '10s' },
      archive: true,
      ...more,
    });
    super({ streams: { views: describe('views', views), orders: describe('orders', orders) }, queries, ...keys });
  }

  addRounds(count) {
    for (const end = this.round + count; this.round < end; this.round++) {
      this.addTo('views', this.makeEvents(40, this.round * 60));
      this.addTo('orders', this.makeEvents(15, this.round * 50));
    }
    return this;
  }

  async verify() {
    const plan = await loadPlan(this.path('pipeline.yaml'), {});
    const location = stateDirectoryOf(plan.pipeline);
    const reader = {
      location,
      open: () => EmbeddedStore.inspect(location),
      isLive: async () => false,
      isSnapshot: true,
    };
    const tables = await verifyOutputs(plan, reader, { maxError: 0.05, nowMs: Date.now() });
    return {
      tables,
      faults: tables.flatMap(({ name, findings }) =>
        findings.map(({ check, message, examples }) => `${name}: ${check}: ${examples[0] ?? message}`),
      ),
      skipped: tables.flatMap(({ name, skipped }) => (skipped ? [[name, skipped]] : [])),
      empty: tables.flatMap(({ name, rowCount }) => (rowCount === 0 ? [name] : [])),
    };
  }

  private makeEvents(count, fromSeconds) {
    const pick = (choices) => {
      this.seed = (this.seed * 48271) % 2147483647;
      return this.seed % choices;
    };
    return Array.from({ length: count }, () => ({
      id: ++this.id,
      who: [null, ...'abcdef'][pick(7)],
      n: pick(5),
      t: at(600 + fromSeconds + pick(90) - 30),
    }));
  }
}
