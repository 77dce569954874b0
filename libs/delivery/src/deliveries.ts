import { setTimeout as sleep } from 'node:timers/promises';
import { readCatalog, sinceOf } from '@tidemark/catalog';
import { isUrl, type Log } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';
import type { Output } from '@tidemark/engine';
import { createArchiveSink, createSink, type Screen, type Sink, type SinkContext } from '@tidemark/sinks';
import type { Database, PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { DeliveryStore } from '@tidemark/store';
import { Delivery } from './delivery.ts';
import type { WhenDurable } from './delivery-batches.ts';
import { backoffMs, GuardedDelivery } from './guarded-delivery.ts';
import { RefusalLog } from './refusals.ts';
import { type LedgerOptions, RequestLedger } from './request-ledger.ts';
import { encodeReport, type Route, routesOf, type SinkReport, sinkReportsOf } from './routes.ts';

const BLANK_SCREEN: Screen = { isTerminal: false, write: async () => {} };
/** A run that is ending gives a failing sink about six seconds. */
const FLUSH_ATTEMPTS = 6;

export interface ResultScreen extends Screen {
  /** A sink to stand in for a query's console, for a program that wants rows and not text. */
  sinkFor?: (query: QueryPlan, lastSequence: () => Promise<number>) => Sink | undefined;
}

export interface DeliveriesOptions {
  screen: ResultScreen;
  /** Leave the queries' sinks out. The console prints nothing, and the others catch up in a later run. */
  withoutSinks: boolean;
  isShared: boolean;
  /** Stores dead letters durably. */
  keepLetters: (outputs: Output[]) => Promise<void>;
  whenDurable?: WhenDurable;
  /** Where sinks keep their ledgers of requests, if the store can lose any. */
  ledgers?: LedgerOptions;
  now: () => number;
  log: Log;
}

/** A console that is added beside a sink with a history shows only what comes after it. */
async function consoleSequence(store: DeliveryStore, { id, topic }: Route): Promise<number> {
  const reports = await sinkReportsOf(store);
  const { head } = await store.bounds(topic);
  const own = reports.get(id)?.sequence;
  if (own !== undefined) return Math.min(own, head);
  const report: SinkReport = {
    topic,
    sequence: [...reports.values()].some((other) => other.topic === topic && other.sequence > 0) ? head : 0,
    atMs: 0,
  };
  await store.reportSink(id, encodeReport(report));
  return report.sequence;
}

function sinkFor(
  route: Route,
  store: DeliveryStore,
  database: Database,
  refusals: RefusalLog,
  options: DeliveriesOptions,
): Promise<Sink> | undefined {
  const { config, query } = route;
  const context: SinkContext = {
    storeId: store.id,
    database,
    screen: options.withoutSinks ? BLANK_SCREEN : options.screen,
    lastSequence: () => consoleSequence(store, route),
    keepRefused: (rows) => refusals.keep(rows),
    warn: (message) => options.log.warn(message),
  };
  if (!query) return 'path' in config ? createArchiveSink(config, route.topic, context) : undefined;
  const standIn = config.type === 'console' && options.screen.sinkFor?.(query, context.lastSequence);
  if (standIn) return Promise.resolve(standIn);
  if (!options.withoutSinks) return createSink(config, query, context);
  return config.type === 'console' ? createSink({ ...config, format: 'table', maxRows: 0 }, query, context) : undefined;
}

/** Every sink of a pipeline. */
export class Deliveries {
  private constructor(readonly all: readonly GuardedDelivery[]) {}

  /** In one process, local sinks are opened now, so that a wrong path stops the run before it reads anything. */
  static async open(
    plan: PipelinePlan,
    store: DeliveryStore,
    database: Database,
    options: DeliveriesOptions,
  ): Promise<Deliveries> {
    const { isShared, whenDurable, ledgers, now, log } = options;
    const catalog = await readCatalog(store);
    const all: GuardedDelivery[] = [];
    for (const route of routesOf(plan)) {
      const refusals = new RefusalLog(store, route, options.keepLetters, log);
      const sink = await sinkFor(route, store, database, refusals, options);
      if (!sink) continue;
      const record = catalog.queries.find(({ name }) => name === route.query?.name);
      const delivery = new Delivery(store, route, sink, {
        isShared,
        whenDurable,
        now,
        log,
        lineage: record ? sinceOf(record) : 0,
        sinceSequence: record?.sinceSequence,
        refusals: 'url' in route.config ? refusals : undefined,
        ledger: ledgers && sink.holdsTable && !route.query?.grouping ? new RequestLedger(route.id, ledgers) : undefined,
      });
      const { config } = route;
      if (config.type === 'console' || (!isShared && 'path' in config && !isUrl(config.path))) await delivery.open();
      all.push(new GuardedDelivery(delivery, store, log, now));
    }
    return new Deliveries(all);
  }

  /** Gives every sink all that is waiting. One that fails does not keep the others from theirs. */
  async flush(): Promise<void> {
    const flushOne = async (guarded: GuardedDelivery): Promise<void> => {
      for (let attempt = 1; ; attempt++) {
        const error = await guarded.attempt('flush').then(
          () => undefined,
          (failure: Error) => failure,
        );
        const { config } = guarded.delivery.route;
        const mayPass = error instanceof ConflictError || 'url' in config || ('path' in config && isUrl(config.path));
        if (!error) return;
        if (attempt === FLUSH_ATTEMPTS || !mayPass) throw error;
        await sleep(backoffMs(attempt));
      }
    };
    const failure = (await Promise.allSettled(this.all.map(flushOne))).find((outcome) => outcome.status === 'rejected');
    if (failure) throw failure.reason;
  }

  async close(): Promise<void> {
    await Promise.all(this.all.map((guarded) => guarded.close()));
  }
}
