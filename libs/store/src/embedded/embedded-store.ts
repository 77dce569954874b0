import { randomBytes } from 'node:crypto';
import { type FileHandle, readdir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { isLocked, makeDirectory, unlessMissing } from '@tidemark/disk';
import { ComposedStore } from '../composed-store.ts';
import { damaged } from '../record-file.ts';
import type { Snapshot } from './checkpoint/format.ts';
import { readCheckpoint } from './checkpoint/reader.ts';
import { CheckpointWriter } from './checkpoint/writer.ts';
import { EmbeddedLog } from './embedded-log.ts';
import { EmbeddedOutbox, OUTBOX_FOLDER } from './embedded-outbox.ts';
import { EmbeddedState } from './embedded-state.ts';
import { LOCK_FILE, lockDirectory } from './lock.ts';
import { MemoryLeases } from './memory-leases.ts';
import { MemoryPartition } from './memory-partition.ts';
import { SPILL_FOLDER, SpillFolder } from './spill/spill-folder.ts';
import { isOfSpilledTotals } from './spill/spilled-totals.ts';
import { WriteAheadLog } from './write-ahead-log.ts';

const CHECKPOINT_FILE = 'checkpoint';

export interface EmbeddedOptions {
  now: () => number;
  /** Of new state. One process gains nothing from more than one. */
  partitionCount?: number;
}

interface Parts {
  leases: MemoryLeases;
  log: EmbeddedLog;
  partitions: EmbeddedState;
  panes: EmbeddedState;
  outbox: EmbeddedOutbox;
}

/** The directory's checkpoint. Undefined only if there is no sign that it ever had one. */
async function snapshotIn(directory: string): Promise<Snapshot | undefined> {
  const names = (await unlessMissing(readdir(directory))) ?? [];
  const path = join(directory, CHECKPOINT_FILE);
  if (names.includes(CHECKPOINT_FILE)) return readCheckpoint(path, new SpillFolder(join(directory, SPILL_FOLDER)));
  if (names.includes(OUTBOX_FOLDER)) throw damaged(path, 'it is missing, though the rest of the state is there');
  return undefined;
}

function emptySnapshot(directory: string, partitionCount: number): Snapshot {
  const partitions = Array.from({ length: partitionCount }, () => new MemoryPartition());
  return {
    id: randomBytes(6).toString('hex'),
    number: 0,
    metadata: new Map(),
    highWater: new Map(),
    partitions,
    queries: new Map(),
    topics: [],
    spill: new SpillFolder(join(directory, SPILL_FOLDER)),
  };
}

/**
 * State in memory and in spill files, made durable by checkpoints and a write-ahead log. Its owner makes one change to the logs and the
 * state at a time, and none during a checkpoint.
 */
export class EmbeddedStore extends ComposedStore<Parts> {
  private readonly wal: WriteAheadLog;
  private readonly checkpoints: CheckpointWriter;

  private constructor(
    private readonly directory: string,
    private readonly snapshot: Snapshot,
    private readonly now: () => number,
    private readonly lock?: FileHandle,
  ) {
    const leases = new MemoryLeases(now);
    const wal = new WriteAheadLog(directory, snapshot.number);
    const outbox = new EmbeddedOutbox(directory, snapshot.topics, now);
    const state = new EmbeddedState(snapshot, outbox, leases, !lock);
    super(snapshot.id, false, {
      leases,
      outbox,
      log: new EmbeddedLog(snapshot, wal, leases, now),
      partitions: state,
      panes: state,
    });
    this.wal = wal;
    this.checkpoints = new CheckpointWriter(join(directory, CHECKPOINT_FILE));
  }

  /** Locks the directory, and takes up its state or begins a new one. */
  static async open(directory: string, { now, partitionCount = 1 }: EmbeddedOptions): Promise<EmbeddedStore> {
    await makeDirectory(directory);
    const lock = await lockDirectory(directory);
    try {
      const found = await snapshotIn(directory);
      const store = new EmbeddedStore(directory, found ?? emptySnapshot(directory, partitionCount), now, lock);
      const hasRecovered = await store.parts.log.recover();
      const { spill, partitions } = store.snapshot;
      spill.check();
      await store.parts.outbox.recover();
      await spill.discardUncommitted();
      for (const { changelogs } of partitions) changelogs.spillExcess(spill);
      if (!found || hasRecovered) await store.checkpoint();
      await makeDirectory(join(directory, OUTBOX_FOLDER));
      return store;
    } catch (error) {
      await lock.close();
      throw error;
    }
  }

  /** The last checkpoint, only to read, even while a run goes on. Undefined if the directory has no state. */
  static async inspect(directory: string): Promise<EmbeddedStore | undefined> {
    for (let failedNumber: number | undefined; ; ) {
      const snapshot = await snapshotIn(directory);
      try {
        snapshot?.spill.pin(snapshot.partitions[0].changelogs.listBlocks(isOfSpilledTotals));
        return snapshot && new EmbeddedStore(directory, snapshot, Date.now);
      } catch (error) {
        // A run deletes a file only once a later checkpoint is in place.
        if (snapshot?.number === failedNumber) throw error;
        failedNumber = snapshot?.number;
      }
    }
  }

  static isInUse(directory: string): Promise<boolean> {
    return isLocked(join(directory, LOCK_FILE));
  }

  /** Something has changed that the last checkpoint does not hold. */
  get isDirty(): boolean {
    return this.parts.log.isDirty || this.parts.outbox.isDirty;
  }

  async checkpoint(): Promise<void> {
    const number = this.wal.number + 1;
    const { spill, partitions } = this.snapshot;
    this.parts.log.beginCheckpoint();
    const moved = await spill.prepare(partitions.flatMap(({ changelogs }) => [...changelogs.listBlocks()]));
    for (const { changelogs } of partitions) changelogs.noteMoved(moved);
    await this.parts.outbox.checkpoint((topics) =>
      this.checkpoints.write({ ...this.snapshot, number, topics }, this.now()),
    );
    await this.wal.restartAfter(number);
    await spill.confirm();
  }

  override secure(): Promise<void> {
    return this.checkpoint();
  }

  async lastCheckpoint(): Promise<{ id: string; takenAtMs: number; sizeBytes: number }> {
    const { mtimeMs, size } = await stat(join(this.directory, CHECKPOINT_FILE));
    return { id: String(this.wal.number), takenAtMs: mtimeMs, sizeBytes: size + this.snapshot.spill.sizeBytes };
  }

  async close(): Promise<void> {
    await this.wal.close();
    await this.snapshot.spill.close();
    await this.lock?.close();
  }
}
