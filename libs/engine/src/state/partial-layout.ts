// What each column of a stored partial is. Every partial carries its layout, so none can be taken for what it is not:
//
//   { "version": 1, "panes": "window",
//     "keys":       [["page::VARCHAR", "bytes"]],
//     "aggregates": [["count()", "int64", 1], ["sum(n::BIGINT)", "int64 int128 int64", 1]] }
//
// A key has its expression and its storage. An aggregate has its call, the storage of each column of its state, and the
// version of that state. `panes` says how panes are named. A partial without a layout is of the first release: it is in
// the stored order, and each of its states has version 1.

import { checkVersion } from '@tidemark/common';

export const LAYOUT_VERSION = 1;

export type StoredKey = [expression: string, storage: string];
export type StoredAggregate = [call: string, storages: string, stateVersion: number];

export interface PartialLayout {
  version: number;
  panes: 'window' | 'range of windows' | 'watermark';
  keys: StoredKey[];
  aggregates: StoredAggregate[];
}

const listed = (columns: readonly (StoredKey | StoredAggregate)[]): string =>
  columns.map(([name]) => name).join(', ') || 'nothing';

/** Why state with the `stored` layout cannot be read as `planned`, if it cannot. Throws if a newer release wrote it. */
export function findLayoutMismatch(query: string, stored: PartialLayout, planned: PartialLayout): string | undefined {
  checkVersion(`the state of query "${query}"`, stored.version, LAYOUT_VERSION);
  if (stored.panes !== planned.panes)
    return `it has a pane for each ${stored.panes}, and this release plans one for each ${planned.panes}`;
  for (const part of ['keys', 'aggregates'] as const) {
    const [was, is] = [stored[part], planned[part]];
    if (was.length !== is.length || was.some(([name], index) => name !== is[index][0]))
      return `its ${part} are ${listed(was)}, and this release plans ${listed(is)}`;
    for (const [index, [name, storages, version = 1]] of was.entries()) {
      const [, plannedStorages, plannedVersion = 1] = is[index];
      checkVersion(`the state of ${name} in query "${query}"`, version, plannedVersion);
      // An accumulator reads its earlier versions, whatever their columns.
      if (version === plannedVersion && storages !== plannedStorages)
        return `it holds ${name} as ${storages || 'nothing'}, and this release plans ${plannedStorages}`;
    }
  }
  return undefined;
}
