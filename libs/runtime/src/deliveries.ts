import { STREAMS } from '@tidemark/engine';
import {
  ConsoleSink,
  createArchiveSink,
  createFileSink,
  feedOf,
  type MarkKeeper,
  type Screen,
  streamOf,
} from '@tidemark/sinks';
import type { Database, PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { Delivery } from './delivery.ts';
import { liveTable } from './tables.ts';

export interface DeliveryOptions {
  screen: Screen;
  /** Leave the queries' sinks out. The console prints nothing, and the others catch up in a later run. */
  withoutSinks: boolean;
  now: () => number;
}

const BLANK_SCREEN: Screen = { isTerminal: false, write: async () => {} };

/** A console that is new shows only what comes after it. */
function consoleMark(store: Store, stream: string, index: number): MarkKeeper {
  const name = `console-${index}.${stream}`;
  return {
    save: (sequence) => store.saveMark(name, sequence),
    load: async () => {
      const { head } = await store.bounds(stream);
      const sequence = Math.min(head, (await store.loadMark(name)) ?? head);
      await store.saveMark(name, sequence);
      return sequence;
    },
  };
}

/** Every sink of a pipeline, and the trimming of what they have all taken. */
export class Deliveries {
  readonly all: Delivery[] = [];
  /** Streams that keep nothing once it is delivered. */
  private readonly trimmed = new Set<string>([STREAMS.archive]);

  private constructor(private readonly store: Store) {}

  static async open(
    plan: PipelinePlan,
    store: Store,
    database: Database,
    options: DeliveryOptions,
  ): Promise<Deliveries> {
    const deliveries = new Deliveries(store);
    for (const query of plan.queries) await deliveries.addQuery(query, database, options);
    const { archive } = plan.pipeline;
    if (archive)
      deliveries.all.push(
        new Delivery(store, STREAMS.archive, await createArchiveSink(archive, store.id, database), options.now),
      );
    else deliveries.trimmed.delete(STREAMS.archive);
    for (const delivery of deliveries.all) await delivery.open();
    return deliveries;
  }

  async trim(): Promise<void> {
    for (const stream of this.trimmed) {
      const marks = this.all.filter((delivery) => delivery.stream === stream).map(({ mark }) => mark);
      await this.store.trim(stream, Math.min((await this.store.bounds(stream)).head, ...marks));
    }
  }

  private async addQuery(
    query: QueryPlan,
    database: Database,
    { screen, withoutSinks, now }: DeliveryOptions,
  ): Promise<void> {
    const { store } = this;
    this.trimmed.add(STREAMS.changes(query.name));
    if (!query.config.keepResults) this.trimmed.add(STREAMS.final(query.name));
    let consoleCount = 0;
    for (const config of query.config.sinks) {
      if (config.type === 'console') {
        const stream = streamOf(query.mode === 'append' ? 'final' : 'changes', query);
        const shown = withoutSinks ? { ...config, format: 'table' as const, maxRows: 0 } : config;
        const sink = new ConsoleSink(
          shown,
          query,
          withoutSinks ? BLANK_SCREEN : screen,
          consoleMark(store, stream, consoleCount++),
        );
        this.all.push(new Delivery(store, stream, sink, now));
        continue;
      }
      const stream = streamOf(feedOf(config, query), query);
      if (withoutSinks) this.trimmed.delete(stream);
      else
        this.all.push(
          new Delivery(store, stream, await createFileSink(config, query, store.id, database), now, () =>
            liveTable(store, query),
          ),
        );
    }
  }
}
