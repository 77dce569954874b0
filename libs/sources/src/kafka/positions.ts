// How far a topic has been read, as JSON in the store's notes:
//
//   kafka:TOPIC              { version, topicId, partitionCount }
//   kafka:TOPIC:PARTITION    a Position

import { checkVersion } from '@tidemark/common';
import type { PositionUpdates } from '../source.ts';
import type { Place } from './fetch-api.ts';

const VERSION = 1;

export interface Position extends Place {
  /** Where the unfinished batch ends in this partition. It stays until the input is finished, even once reached. */
  until?: number;
  /** The partition had more than the last batch took. */
  isWaiting?: boolean;
}

export class Positions {
  /** Undefined until the topic has first been seen. */
  topicId?: string;
  partitions: Position[] = [];
  private readonly key: string;

  constructor(topic: string, metadata: ReadonlyMap<string, string>) {
    this.key = `kafka:${topic}`;
    const note = metadata.get(this.key);
    if (note === undefined) return;
    const { version, topicId, partitionCount } = JSON.parse(note);
    checkVersion(`the stored position in ${topic}`, version, VERSION);
    this.topicId = topicId;
    this.partitions = Array.from({ length: partitionCount }, (_, partition) =>
      JSON.parse(metadata.get(`${this.key}:${partition}`) as string),
    );
  }

  set(partition: number, position: Position): PositionUpdates {
    this.partitions[partition] = position;
    return new Map([[`${this.key}:${partition}`, JSON.stringify(position)]]);
  }

  /** Takes in positions that are stored already. */
  adopt(stored: PositionUpdates): void {
    for (const partition of this.partitions.keys()) {
      const text = stored.get(`${this.key}:${partition}`);
      if (text) this.partitions[partition] = JSON.parse(text);
    }
  }

  /** Everything, so that a batch replayed after a restore depends on nothing that came before it. */
  all(): PositionUpdates {
    const { key, topicId, partitions } = this;
    return new Map([
      [key, JSON.stringify({ version: VERSION, topicId, partitionCount: partitions.length })],
      ...partitions.map((position, partition) => [`${key}:${partition}`, JSON.stringify(position)] as const),
    ]);
  }
}
