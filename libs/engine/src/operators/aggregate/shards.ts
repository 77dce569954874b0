// An aggregate with large tables spreads its groups over threads, by the hash of their keys. A group's rows stay in order,
// and no two shards have the same group, so their tables are put together without looking at a key.

import type { Vector } from '@tidemark/formats';
import { allRows, decodeOwnFrame, encodeFrame, groupRows, pickShards } from '@tidemark/formats';
import type { GroupedQuery } from '../../state/group-table.ts';
import { decodePartial, encodePartial, paneFormOf } from '../../state/partials.ts';
import { OpenPanes, type PaneRows } from './open-panes.ts';

/** Plain data, for a thread. `aggregate` tells the operators of one process apart. */
export type ShardRequest = { aggregate: number } & (
  | { type: 'define'; query: GroupedQuery }
  | ({ type: 'add'; frame: Uint8Array<ArrayBuffer> } & Omit<PaneRows, 'values'>)
  | { type: 'take' }
);

/** To `take`: each pane's partial, encoded. */
export type ShardReply = [pane: number, partial: Uint8Array][];

/** Threads that the host lends. Each has a `ShardServer`, and answers its requests in order. */
export interface AggregateThreads {
  readonly count: number;
  /** A commit with fewer rows than this, or with smaller tables, is not worth spreading. */
  readonly minRows: number;
  readonly minTableBytes: number;
  request(thread: number, request: ShardRequest): Promise<ShardReply>;
}

/** The values that a table reads. */
function listRead(query: GroupedQuery): number[] {
  const { aggregates } = paneFormOf(query);
  return [...new Set([...query.grouping.keys, ...aggregates.flatMap(({ args }) => args)])];
}

/** A thread's shard of every aggregate. */
export class ShardServer {
  private readonly shards = new Map<number, { query: GroupedQuery; panes: OpenPanes }>();

  serve(request: ShardRequest): ShardReply {
    if (request.type === 'define')
      this.shards.set(request.aggregate, { query: request.query, panes: new OpenPanes(request.query) });
    const shard = this.shards.get(request.aggregate);
    if (!shard) throw new TypeError('a thread was given rows of an aggregate that it does not know');
    const { query, panes } = shard;
    if (request.type === 'add') {
      const { vectors } = decodeOwnFrame(request.frame);
      const values: Vector[] = [];
      for (const [at, index] of listRead(query).entries()) values[index] = vectors[at];
      panes.add({ ...request, values });
    }
    if (request.type !== 'take') return [];
    shard.panes = new OpenPanes(query);
    return [...panes.tables].map(([pane, table]) => [pane, encodePartial(table.partial())]);
  }
}

/** A thread may be this many frames behind. */
const MAX_PENDING_FRAMES = 4;

let aggregateCount = 0;

/** Without what only the operator uses, since compiled code cannot go to a thread. */
function withoutCode(query: GroupedQuery): GroupedQuery {
  const values = query.values.map((value) => ({ ...value, evaluation: { by: 'column' } as const }));
  return { ...query, steps: [], filters: [], values, config: { ...query.config, sinks: [] } };
}

/** The operator's side. It keeps one shard itself. */
export class Shards {
  private readonly aggregate = aggregateCount++;
  private readonly pending: Promise<unknown>[] = [];

  constructor(
    private readonly query: GroupedQuery,
    private readonly threads: AggregateThreads,
  ) {
    this.sendToAll(() => ({ aggregate: this.aggregate, type: 'define', query: withoutCode(query) }));
  }

  async add(own: OpenPanes, { values, rowsByPane, positions }: PaneRows, rowCount: number): Promise<void> {
    const { aggregate, query, threads } = this;
    const keys = query.grouping.keys.map((index) => values[index]);
    const dealt = [...rowsByPane].map(([pane, rows]) => ({
      pane,
      shards: groupRows(rows, pickShards(keys, rows, threads.count + 1), threads.count + 1),
    }));
    const pickRows = (shard: number): Map<number, Int32Array> =>
      new Map(dealt.flatMap(({ pane, shards }) => (shards[shard].length > 0 ? [[pane, shards[shard]]] : [])));
    const vectors = listRead(query).map((index) => values[index]);
    this.sendToAll((thread) => {
      const frame = encodeFrame({ rowCount, vectors });
      return { aggregate, type: 'add', frame, rowsByPane: pickRows(thread), positions };
    });
    own.add({ values, rowsByPane: pickRows(threads.count), positions });
    while (this.pending.length > MAX_PENDING_FRAMES) await this.pending.shift();
  }

  /** Moves all that the threads have into the operator's own tables. */
  async gather(own: OpenPanes): Promise<void> {
    const replies = this.sendToAll(() => ({ aggregate: this.aggregate, type: 'take' }));
    await Promise.all(this.pending.splice(0));
    for (const [pane, partial] of (await replies).flat()) own.open(pane).absorbNew(decodePartial(partial));
  }

  private sendToAll(describe: (thread: number) => ShardRequest): Promise<ShardReply[]> {
    const replies = Promise.all(
      Array.from(allRows(this.threads.count), (thread) => this.threads.request(thread, describe(thread))),
    );
    // A failure surfaces when its turn comes; until then it must not count as unhandled.
    replies.catch(() => {});
    this.pending.push(replies);
    return replies;
  }
}
