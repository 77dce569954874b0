// What a cluster keeps outside Redis, in a folder for its namespace and pipeline:
//
//   identity               the id of its state, which shows that an empty Redis has lost something
//   acknowledged           the last pushed writes that gateways have answered for
//   checkpoints/T-B.ckp    a checkpoint taken at time T, when the source had come to batch B
//   batches/N              the extent of batch N, for as long as a checkpoint from before it is kept
//   streams/NAME/batches/N the same for another stream than the default one
//   streams/NAME/at/T-B    the batch to which that stream had come at the checkpoint of time T
//   requests/SINK/         the earlier part of a sink's ledger of requests

import { randomUUID } from 'node:crypto';
import { checkVersion, RunError } from '@tidemark/common';
import { ConflictError, type Folder, type Versioned } from '@tidemark/disk';
import type { OffsetLog } from '@tidemark/ingest';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { CheckpointInfo } from '@tidemark/run';
import { type Acknowledged, type CheckpointReader, mergeAcknowledged } from '@tidemark/store/redis';

const VERSION = 1;
const IDENTITY = 'identity';
const CHECKPOINT_NAME = /^checkpoints\/((\d{4})(\d\d)(\d\d)T(\d\d)(\d\d)(\d\d)(\d{3})Z)-(\d+)\.ckp$/;
const DRAFTS = 'drafts';
const ACKNOWLEDGED = 'acknowledged';
const SWAP_ATTEMPTS = 5;
/** With no checkpoint to go back to, batch records serve only a Redis that loses its last writes. */
const BATCHES_WITHOUT_CHECKPOINT = 5000;

const streamFolder = (stream: string): string => (stream === DEFAULT_STREAM ? '' : `streams/${stream}/`);

export interface PublishedCheckpoint extends CheckpointInfo {
  name: string;
  batch: number;
}

export class CheckpointStorage implements CheckpointReader {
  constructor(readonly folder: Folder) {}

  async identity(): Promise<string | undefined> {
    return (await this.readRecord<{ id: string }>(IDENTITY))?.id;
  }

  async writeIdentity(id: string): Promise<void> {
    await this.folder.swap(IDENTITY, JSON.stringify({ version: VERSION, id }), undefined);
  }

  openOffsetLog(stream: string): OffsetLog {
    const folder = `${streamFolder(stream)}batches`;
    return {
      read: async (batch) => {
        const record = await this.readRecord<{ extent: [string, string | null][] }>(`${folder}/${batch}`);
        return record && new Map(record.extent);
      },
      write: async (batch, extent) => {
        await this.folder.swap(
          `${folder}/${batch}`,
          JSON.stringify({ version: VERSION, extent: [...extent] }),
          undefined,
        );
        if (batch % BATCHES_WITHOUT_CHECKPOINT === 0 && (await this.checkpoints()).length === 0)
          await this.removeBatchesThrough(stream, batch - BATCHES_WITHOUT_CHECKPOINT);
      },
    };
  }

  async acknowledged(): Promise<Acknowledged> {
    return this.parseAcknowledged(await this.folder.read(ACKNOWLEDGED));
  }

  /** All gateways share one record. */
  async keepAcknowledged(acknowledged: Acknowledged): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      const stored = await this.folder.read(ACKNOWLEDGED);
      const merged = this.parseAcknowledged(stored);
      if (!mergeAcknowledged(merged, acknowledged)) return;
      try {
        await this.folder.swap(
          ACKNOWLEDGED,
          JSON.stringify({ version: VERSION, writes: [...merged] }),
          stored?.version,
        );
        return;
      } catch (error) {
        if (!(error instanceof ConflictError) || attempt === SWAP_ATTEMPTS) throw error;
      }
    }
  }

  /** Newest first. */
  async checkpoints(): Promise<PublishedCheckpoint[]> {
    const matches = (await this.folder.list('checkpoints'))
      .flatMap((name) => [CHECKPOINT_NAME.exec(name) ?? []])
      .filter((match) => match.length > 0);
    return matches.reverse().map(([name = '', id, year, month, day, hour, minute, second, ms, batch]) => ({
      name,
      id,
      batch: Number(batch),
      takenAtMs: Date.parse(`${year}-${month}-${day}T${hour}:${minute}:${second}.${ms}Z`),
    }));
  }

  async withCheckpointFile<T>(id: string, use: (path: string) => Promise<T>): Promise<T> {
    const checkpoint = (await this.checkpoints()).find((stored) => stored.id === id);
    if (!checkpoint) throw new ConflictError(`${this.folder.location}/checkpoints`);
    try {
      return await use(await this.folder.readablePath(checkpoint.name));
    } finally {
      await this.folder.close();
    }
  }

  /** A name under which to write a checkpoint, for `publish`. */
  draftName(): string {
    return `${DRAFTS}/${randomUUID()}`;
  }

  /** Puts a finished draft among the checkpoints, and removes all but the latest `keep`. `batches` says how far each stream had come. */
  async publish(draft: string, takenAtMs: number, batches: ReadonlyMap<string, number>, keep: number): Promise<void> {
    const { folder } = this;
    const id = new Date(takenAtMs).toISOString().replace(/[-:.]/g, '');
    const named = [...batches].filter(([stream]) => stream !== DEFAULT_STREAM);
    for (const [stream, batch] of named)
      await folder.swap(`${streamFolder(stream)}at/${id}-${batch}`, JSON.stringify({ version: VERSION }), undefined);
    await folder.keep(draft);
    await folder.move(draft, `checkpoints/${id}-${batches.get(DEFAULT_STREAM) ?? 0}.ckp`);
    const all = await this.checkpoints();
    for (const name of [...all.slice(keep).map((checkpoint) => checkpoint.name), ...(await folder.list(DRAFTS))])
      await folder.remove(name);
    const kept = all.slice(0, keep);
    await this.removeBatchesThrough(DEFAULT_STREAM, Math.min(...kept.map((checkpoint) => checkpoint.batch)));
    for (const [stream] of named) await this.pruneStream(stream, kept);
  }

  /** A checkpoint from before the stream was added needs all its batches. */
  private async pruneStream(stream: string, kept: readonly PublishedCheckpoint[]): Promise<void> {
    const batches = new Map<string, number>();
    for (const name of await this.folder.list(`${streamFolder(stream)}at`)) {
      const [id, batch] = name.slice(name.lastIndexOf('/') + 1).split('-');
      batches.set(id, Number(batch));
      if (id < kept[kept.length - 1].id) await this.folder.remove(name);
    }
    await this.removeBatchesThrough(stream, Math.min(...kept.map(({ id }) => batches.get(id) ?? 0)));
  }

  private async removeBatchesThrough(stream: string, batch: number): Promise<void> {
    for (const name of await this.folder.list(`${streamFolder(stream)}batches`))
      if (Number(name.slice(name.lastIndexOf('/') + 1)) <= batch) await this.folder.remove(name);
  }

  private parseAcknowledged(stored: Versioned | undefined): Map<string, number> {
    return new Map(stored && this.parseRecord<{ writes: [string, number][] }>(ACKNOWLEDGED, stored).writes);
  }

  private async readRecord<Shape>(name: string): Promise<Shape | undefined> {
    const stored = await this.folder.read(name);
    return stored && this.parseRecord(name, stored);
  }

  private parseRecord<Shape>(name: string, stored: Versioned): Shape {
    const location = `${this.folder.location}/${name}`;
    let record: Shape & { version?: unknown };
    try {
      record = JSON.parse(stored.text);
    } catch {
      throw new RunError(`${location} is damaged.`, 'Restore it from a backup.');
    }
    checkVersion(location, record?.version, VERSION);
    return record;
  }
}
