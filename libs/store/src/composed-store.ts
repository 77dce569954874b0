import type { EventLog, Leases, Outbox, PaneStore, PartitionStore, Store } from './store.ts';

export interface StoreParts {
  leases: Leases;
  log: EventLog;
  partitions: PartitionStore;
  panes: PaneStore;
  outbox: Outbox;
}

/** A store made of one object for each of its jobs. */
export class ComposedStore<Parts extends StoreParts> implements Store {
  constructor(
    readonly id: string,
    readonly mayGoBack: boolean,
    protected readonly parts: Parts,
  ) {}

  get partitionCount(): number {
    return this.parts.log.partitionCount;
  }

  get blocks(): Store['blocks'] {
    return this.parts.partitions.blocks;
  }

  /** Nothing is left to do where each write is durable by itself. */
  async secure(): Promise<void> {}

  readonly acquire: Store['acquire'] = (...args) => this.parts.leases.acquire(...args);
  readonly renew: Store['renew'] = (...args) => this.parts.leases.renew(...args);
  readonly release: Store['release'] = (lease) => this.parts.leases.release(lease);
  readonly holder: Store['holder'] = (name) => this.parts.leases.holder(name);

  readonly append: Store['append'] = (...args) => this.parts.log.append(...args);
  readonly mark: Store['mark'] = (...args) => this.parts.log.mark(...args);
  readonly claim: Store['claim'] = (...args) => this.parts.log.claim(...args);
  readonly logs: Store['logs'] = () => this.parts.log.logs();
  readonly metadata: Store['metadata'] = () => this.parts.log.metadata();
  readonly metadataValue: Store['metadataValue'] = (key) => this.parts.log.metadataValue(key);
  readonly record: Store['record'] = (...args) => this.parts.log.record(...args);

  readonly entries: Store['entries'] = (...args) => this.parts.partitions.entries(...args);
  readonly progress: Store['progress'] = () => this.parts.partitions.progress();
  readonly changelogs: Store['changelogs'] = (partition) => this.parts.partitions.changelogs(partition);
  readonly commit: Store['commit'] = (...args) => this.parts.partitions.commit(...args);
  readonly panes: Store['panes'] = (query) => this.parts.panes.panes(query);
  readonly measurePanes: Store['measurePanes'] = (query) => this.parts.panes.measurePanes(query);
  readonly readPane: Store['readPane'] = (...args) => this.parts.panes.readPane(...args);
  readonly livePanes: Store['livePanes'] = (query) => this.parts.panes.livePanes(query);
  readonly liveRows: Store['liveRows'] = (...args) => this.parts.panes.liveRows(...args);
  readonly spilledLiveRows: Store['spilledLiveRows'] = (query) => this.parts.panes.spilledLiveRows?.(query);
  readonly sealProgress: Store['sealProgress'] = (query) => this.parts.panes.sealProgress(query);
  readonly carried: Store['carried'] = (query) => this.parts.panes.carried(query);
  readonly publish: Store['publish'] = (...args) => this.parts.panes.publish(...args);
  readonly collect: Store['collect'] = (lease) => this.parts.panes.collect(lease);
  readonly dropQuery: Store['dropQuery'] = (query) => this.parts.panes.dropQuery(query);

  readonly bounds: Store['bounds'] = (topic) => this.parts.outbox.bounds(topic);
  readonly hasPending: Store['hasPending'] = (topic) => this.parts.outbox.hasPending(topic);
  readonly results: Store['results'] = (...args) => this.parts.outbox.results(...args);
  readonly backlog: Store['backlog'] = (...args) => this.parts.outbox.backlog(...args);
  readonly tail: Store['tail'] = (...args) => this.parts.outbox.tail(...args);
  readonly addResults: Store['addResults'] = (outputs) => this.parts.outbox.addResults(outputs);
  readonly trim: Store['trim'] = (...args) => this.parts.outbox.trim(...args);
  readonly sinkReports: Store['sinkReports'] = () => this.parts.outbox.sinkReports();
  readonly reportSink: Store['reportSink'] = (...args) => this.parts.outbox.reportSink(...args);
}
