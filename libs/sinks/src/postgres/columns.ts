// Which column of the table each output of the query goes to.

import type { QueryPlan } from '@tidemark/sql';
import { foldName, type Table, type TableColumn } from './catalog.ts';

export interface Binding {
  column: TableColumn;
  /** A second column that is kept equal to the first. */
  copy?: TableColumn;
}

/** The columns with an output's name: as it is spelt, and as Postgres reads it without quotes. */
export function columnsNamed(
  { columns }: Table,
  { output }: QueryPlan,
  name: string,
): { exact?: TableColumn; folded?: TableColumn } {
  const folded = foldName(name);
  // Of two outputs that fold to one name, the first has it, unless another is spelt so.
  const heir = output.find((one) => one.name === folded) ?? output.find((one) => foldName(one.name) === folded);
  return {
    exact: columns.find((column) => column.name === name),
    folded: folded !== name && heir?.name === name ? columns.find((column) => column.name === folded) : undefined,
  };
}

/** Undefined for an output that has no column. Those in `doubled` fill the columns of both spellings. */
export function bindColumns(table: Table, query: QueryPlan, doubled: readonly string[] = []): (Binding | undefined)[] {
  return query.output.map(({ name }) => {
    const { exact, folded } = columnsNamed(table, query, name);
    if (exact && folded && doubled.includes(name)) return { column: folded, copy: exact };
    const column = exact ?? folded;
    return column && { column };
  });
}

/** The outputs that identify a row that may change. Undefined if none do. */
export function keyOutputs({ mode, keyColumns, windowColumn }: QueryPlan): number[] | undefined {
  if (mode !== 'update' || !keyColumns) return undefined;
  return [...(windowColumn === undefined ? [] : [windowColumn]), ...keyColumns];
}
