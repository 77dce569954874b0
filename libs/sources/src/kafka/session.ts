import type { KafkaSourceConfig } from '@tidemark/pipeline';
import type { SourceOptions } from '../source.ts';
import { type Access, Connections } from './connections.ts';
import { DataLoss } from './data-loss.ts';
import { Positions } from './positions.ts';
import { FIRST_ANSWER_MS, RetryPolicy } from './retries.ts';
import { Topic } from './topic.ts';

/** What one reading of the topic works with, from the stored positions until the run stops or loses its lease. */
export class Session {
  readonly positions: Positions;
  readonly loss: DataLoss;
  private readonly closing = new AbortController();
  private readonly connections: Connections;
  private readonly timeout: RetryPolicy;
  private topic?: Topic;

  constructor(
    readonly config: KafkaSourceConfig,
    access: Access,
    options: SourceOptions,
    metadata: ReadonlyMap<string, string>,
    private readonly stop: AbortSignal,
  ) {
    this.positions = new Positions(config.topic, metadata);
    this.loss = new DataLoss(config, options.warn);
    this.connections = new Connections(access, options.follow ? undefined : FIRST_ANSWER_MS);
    this.timeout = new RetryPolicy(config.topic, options, this.closing.signal);
    stop.addEventListener('abort', this.close);
    if (stop.aborted) this.close();
  }

  get isDown(): boolean {
    return this.timeout.isOverdue;
  }

  get isClosed(): boolean {
    return this.closing.signal.aborted;
  }

  /** Repeats `work` through outages and changes of leader. */
  withTopic<Result>(age: 'fresh' | 'known', work: (topic: Topic) => Promise<Result>): Promise<Result> {
    return this.timeout.until(async (isRetry) => {
      if (!this.topic || isRetry || age === 'fresh')
        this.topic = await Topic.describe(this.connections, this.config.topic);
      return work(this.topic);
    });
  }

  /** Ends the requests in flight, and their retries. */
  readonly close = (): void => {
    this.stop.removeEventListener('abort', this.close);
    this.closing.abort();
    this.connections.close();
  };
}
