import { findCoordinatorV4, offsetCommitV8 } from '@platformatic/kafka';
import { messageOf } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { SourceOptions } from '../source.ts';
import { type Access, Connections } from './connections.ts';
import { PassingError } from './failures.ts';

const COMMIT_MS = 1000;
/** Kafka forgets a group that has not committed for long, so unchanged offsets are repeated. */
const REPEAT_MS = 60_000;
const RETRY_MS = 100;
/** The longest that the last commit may keep a run from ending. */
const LAST_COMMIT_MS = 3000;
const GROUP_KEY = 0;
const NONE = -1;

/**
 * Tells a consumer group how far the topic has been read, for tools that show lag. It never joins the group, never reads
 * the offsets back, and never holds up or fails the run.
 */
export class GroupOffsets {
  private readonly connections: Connections;
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private offsets: readonly number[] = [];
  private committed = { text: '', atMs: 0 };
  private hasWarned = false;

  constructor(
    private readonly group: string,
    private readonly topic: string,
    access: Access,
    private readonly options: SourceOptions,
  ) {
    this.connections = new Connections(access);
    this.running = this.run();
  }

  /** The next offset to read, by partition. */
  report(offsets: readonly number[]): void {
    this.offsets = offsets;
  }

  async close(): Promise<void> {
    this.stopping.abort();
    const deadline = AbortSignal.timeout(LAST_COMMIT_MS);
    deadline.addEventListener('abort', () => this.connections.close());
    await this.running;
    // A cluster sets up its coordinators when it is first asked for one.
    while (!deadline.aborted && (await this.commit()) === 'not-ready') await rest(RETRY_MS, deadline);
    this.connections.close();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    for (await rest(COMMIT_MS, signal); !signal.aborted; await rest(COMMIT_MS, signal)) await this.commit();
  }

  private async commit(): Promise<'done' | 'not-ready' | 'failed'> {
    const { offsets, committed, options } = this;
    const text = offsets.join();
    if (text === '' || (text === committed.text && options.now() - committed.atMs < REPEAT_MS)) return 'done';
    try {
      await this.send(offsets);
      this.committed = { text, atMs: options.now() };
      this.hasWarned = false;
      return 'done';
    } catch (error) {
      // The reader reports an outage.
      if (error instanceof PassingError) return error.apiId === undefined ? 'failed' : 'not-ready';
      const why = messageOf(error).includes('UNKNOWN_MEMBER_ID')
        ? 'other consumers are using it. Set another `group`.'
        : messageOf(error).replace('\n', ' ');
      if (!this.hasWarned) options.warn(`lag tools will not see the offsets of the group ${this.group}: ${why}`);
      this.hasWarned = true;
      return 'failed';
    }
  }

  private async send(offsets: readonly number[]): Promise<void> {
    const { connections, group, topic } = this;
    const { coordinators } = await connections.askAny((connection) =>
      findCoordinatorV4.api.async(connection, GROUP_KEY, [group]),
    );
    const partitions = offsets.map((offset, partitionIndex) => ({
      partitionIndex,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: NONE,
      committedMetadata: null,
    }));
    await connections.ask(coordinators[0], (connection) =>
      offsetCommitV8.api.async(connection, group, NONE, '', null, [{ name: topic, partitions }]),
    );
  }
}
