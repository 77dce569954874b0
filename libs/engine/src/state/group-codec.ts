// A group by itself, so that it can be spilled and fetched alone. It is a pair of encoded rows: its keys, and the columns
// of each aggregate's state, as in a partial. An aggregate that has several rows for a group has one column instead,
// which holds those rows, encoded and without their owner.

import { allRows, type Frame, type Storage, takeRows, type Vector, VectorBuilder, viewBytes } from '@tidemark/formats';
import { integersOver } from './accumulator.ts';
import type { Pairs } from './keys/spilled-map.ts';
import type { PartialLayout, StoredAggregate } from './partial-layout.ts';
import type { PartialGroups } from './partials.ts';
import { decodeRows, encodeRows, skipRow } from './row-codec.ts';

const KINDS_WITH_OWNERS = ['count_distinct', 'kept_inputs', 'top_rows'];

const hasOwners = ([call]: StoredAggregate): boolean => KINDS_WITH_OWNERS.some((kind) => call.startsWith(`${kind}(`));
const listStorages = ([, storages]: StoredAggregate): Storage[] => storages.split(' ') as Storage[];

function joinByOwner({ rowCount, vectors: [{ words }, ...vectors] }: Frame, groupCount: number): Vector {
  const ends = new Int32Array(groupCount + 1);
  for (let row = 0; row < rowCount; row++) ends[words[row * 2] + 1]++;
  for (let group = 0; group < groupCount; group++) ends[group + 1] += ends[group];
  const order = new Int32Array(rowCount);
  for (let row = 0; row < rowCount; row++) order[ends[words[row * 2]]++] = row;
  const { bytes, offsets } = encodeRows(takeRows({ rowCount, vectors }, order));
  const joined = new VectorBuilder('bytes', groupCount);
  for (let group = 0; group < groupCount; group++) joined.offsets[group + 1] = offsets[ends[group]];
  return Object.assign(joined, { bytes, length: groupCount });
}

function splitByOwner({ bytes, offsets }: Vector, groupCount: number, storages: readonly Storage[]): Frame {
  const view = viewBytes(bytes);
  const [starts, owners]: number[][] = [[], []];
  for (let group = 0; group < groupCount; group++)
    for (let at = offsets[group]; at < offsets[group + 1]; at = skipRow(storages, view, at)) {
      starts.push(at);
      owners.push(group);
    }
  const { rowCount, vectors } = decodeRows(storages, { bytes, offsets: Int32Array.from(starts) }, starts.length);
  return { rowCount, vectors: [integersOver(allRows(rowCount), 'int64', Int32Array.from(owners)), ...vectors] };
}

export function encodeGroupKeys({ frames: [keys] }: PartialGroups, groups: Int32Array): Vector {
  return encodeRows(takeRows(keys, groups));
}

/** Returns a function that encodes some of the partial's groups. */
export function createGroupEncoder(layout: PartialLayout, partial: PartialGroups): (groups: Int32Array) => Pairs {
  const [{ rowCount }, ...states] = partial.frames;
  const vectors = states.flatMap((state, index) =>
    hasOwners(layout.aggregates[index]) ? [joinByOwner(state, rowCount)] : state.vectors,
  );
  return (groups) => ({
    rowCount: groups.length,
    vectors: [encodeGroupKeys(partial, groups), encodeRows(takeRows({ rowCount, vectors }, groups))],
  });
}

export function decodeGroups(layout: PartialLayout, { rowCount, vectors: [keys, values] }: Pairs): PartialGroups {
  const storages = layout.aggregates.flatMap((one): Storage[] => (hasOwners(one) ? ['bytes'] : listStorages(one)));
  const columns = [...decodeRows(storages, values, rowCount).vectors];
  const states = layout.aggregates.map((aggregate) =>
    hasOwners(aggregate)
      ? splitByOwner(columns.splice(0, 1)[0], rowCount, listStorages(aggregate).slice(1))
      : { rowCount, vectors: columns.splice(0, listStorages(aggregate).length) },
  );
  const keyStorages = layout.keys.map(([, storage]) => storage as Storage);
  return { layout, frames: [decodeRows(keyStorages, keys, rowCount), ...states] };
}
