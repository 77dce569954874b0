// Any sealer or worker may add to the outbox, but only the leader deletes from the partitions what the outbox has taken
// over: sealed panes and collected outputs. The leader also takes the checkpoints, and deletes nothing meanwhile, so a
// checkpoint finds each of those in the outbox, in its partition, or in both.

import type { GroupedQuery } from '@tidemark/engine';
import type { Lease } from '../store.ts';
import type { Dependencies } from './dependencies.ts';
import { finishedKeyOf } from './panes/finished-panes.ts';
import { paneKeysOf } from './panes/pane-lists.ts';
import { readRecord, sealedField } from './panes/sealing-record.ts';
import { collectedField } from './partition-outputs.ts';
import type { RedisLog } from './redis-log.ts';
import type { Needs, Slot, Slots } from './slots.ts';

interface Sweep {
  /** The incarnation in which the record was read. */
  id: string;
  needs: Needs;
  /** It is the leader's first. */
  isFirst: boolean;
}

/** Deletes what a field of the sealers' record shows to be in the outbox. */
type Deletion = (through: number, sweep: Sweep) => Promise<unknown>;

/** A sealer of an earlier release frees a pane, but not the rows that a worker has finished from it. */
async function listFinishedStarts(slot: Slot, query: string): Promise<number[]> {
  const prefix = slot.key('finished', query, '');
  const keys = ((await slot.call('SMEMBERS', slot.key('keys'))) as Buffer[]).map(String);
  return keys.filter((key) => key.startsWith(prefix)).map((key) => Number(key.slice(prefix.length)));
}

async function freePanes(slot: Slot, query: GroupedQuery, throughMicros: number, sweep: Sweep): Promise<void> {
  const index = slot.key('panes', query.name);
  const indexed = ((await slot.call('HKEYS', index)) as Buffer[]).map(Number);
  const finished = sweep.isFirst ? await listFinishedStarts(slot, query.name) : [];
  const starts = [...new Set([...indexed, ...finished])].filter((start) => start <= throughMicros);
  const keys = starts.flatMap((start) => {
    const { list, followed, sketches } = paneKeysOf(slot, query, start);
    return [list, followed, finishedKeyOf(slot, query.name, start), ...sketches];
  });
  // A restore may have brought these panes back, and taken their results away.
  slot.incarnation.checkStill(sweep.id);
  if (starts.length > 0) await slot.run('free', [slot.key('keys'), index, ...keys], starts, sweep.needs);
}

export class Sweeper {
  /** For each leader's lease, the fields of the record as they were when it last acted on them. */
  private readonly swept = new WeakMap<Lease, ReadonlyMap<string, string>>();

  constructor(
    private readonly slots: Slots,
    private readonly log: RedisLog,
    private readonly dependencies: Dependencies,
  ) {}

  async sweep(lease: Lease, queries: readonly GroupedQuery[]): Promise<void> {
    const { all } = this.slots;
    const { id } = all.incarnation;
    const [record, before] = [await readRecord(all), this.swept.get(lease)];
    const due = this.listDeletions(queries).filter(([field]) => record.get(field) !== before?.get(field));
    if (due.length === 0) return;
    // If another leader had begun by now, its checkpoint could be older than the record.
    await this.log.record({}, lease);
    const sweep = { id, needs: await this.dependencies.settle(id, [all]), isFirst: before === undefined };
    await Promise.all(due.map(([field, remove]) => remove(Number(record.get(field)), sweep)));
    this.swept.set(lease, record);
  }

  private listDeletions(queries: readonly GroupedQuery[]): [field: string, Deletion][] {
    return this.slots.partitions.flatMap((slot): [string, Deletion][] => [
      [
        collectedField(slot.index),
        (lastId, { needs }) => slot.run('guarded', [slot.key('outputs')], ['XTRIM', 'MINID', lastId + 1], needs),
      ],
      ...queries.map((query): [string, Deletion] => [
        sealedField(query.name),
        (throughMicros, sweep) => freePanes(slot, query, throughMicros, sweep),
      ]),
    ]);
  }
}
