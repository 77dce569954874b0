import type { Column } from '@tidemark/formats';

/** Rows that DuckDB can read. `columns` are the types that they stand for, which may be held as text. */
export interface Relation {
  from: string;
  columns: Column[];
}
