// The file `checkpoint` is a record file that holds one or more checkpoints, of which the last counts:
//
//   file header | length record | checkpoint | checkpoint ...
//
// The length record has no payload. Its stamp is where the last whole checkpoint ends, and it is overwritten in place
// once a new one is on disk. So bytes past that are from a write that a crash cut short.
//
// A checkpoint is records of envelopes: `start`, then log entries and pieces of state, then `end`. A piece of state is a
// changelog, a pane, a pane's live rows, or a query's seal progress. It is all the records that name it, in order. If
// the first has `continues`, they follow the records that the piece had in the checkpoint before. So a checkpoint names
// every piece, and writes only what is new. A pane's parts are the frames of a partial, whose layout is that of the
// last `layout` record. Those of live rows are the rows to set, and those to remove first.
//
// A changelog's record is either the one part of a record here, or a block in the folder `spill`. A header's `blocks`
// are the addresses of some that follow one another.
//
// Version 3 has no blocks. Versions 1 and 2 have one checkpoint and no length record. Version 1 has no `layout` records.

import type { PartialLayout, SealProgress } from '@tidemark/engine';
import type { MemoryPartition, PartitionRecord } from '../memory-partition.ts';
import type { QueryState } from '../query-state.ts';
import type { BlockAddress, SpillFolder } from '../spill/spill-folder.ts';
import type { TopicState } from '../topic-files.ts';

export const CHECKPOINT = { magic: 'tidemark-ckp', version: 4, title: 'the checkpoint' };

/** All that the embedded store holds in memory. */
export interface Snapshot {
  id: string;
  metadata: Map<string, string>;
  /** Counts this state's checkpoints, and names the write-ahead log that follows this one. */
  number: number;
  highWater: Map<string, number>;
  partitions: MemoryPartition[];
  queries: Map<string, QueryState>;
  topics: [name: string, state: TopicState][];
  spill: SpillFolder;
}

export type PieceHeader = { continues?: true; blocks?: BlockAddress[] } & (
  | { type: 'pane'; query: string; startMicros: number; isChanged: boolean }
  | { type: 'live'; query: string; startMicros: number }
  | { type: 'journal'; partition: number; name: string }
  | { type: 'bookmark'; query: string; bookmark: SealProgress }
);

/** Its names are stored: `notes` is the metadata, `peaks` the high-water marks, and `streams` the outbox's topics. */
export interface StartHeader {
  type: 'start';
  id: string;
  number: number;
  notes: [string, string][];
  peaks: [string, number][];
  partitions: PartitionRecord[];
  streams: Snapshot['topics'];
}

export type RecordHeader =
  | StartHeader
  | PieceHeader
  | { type: 'entry'; partition: number }
  | { type: 'layout'; layout?: PartialLayout }
  | { type: 'end' };
