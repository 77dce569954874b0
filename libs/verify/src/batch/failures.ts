import { FrameBuilder, LONG, STRING } from '@tidemark/formats';
import { storedLetters } from '@tidemark/inspection';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { DuckConnection } from '@tidemark/sql';
import { quoteText } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { ROW } from './rows.ts';

const FAILED_TABLE = '__failed';

/** The queries that have failed on a row, by its kind. */
export interface Failures {
  onEvents: Set<string>;
  /** A letter does not say where in an operator's rows such a row stood. */
  onMadeRows: Set<string>;
}

/** A row on which an expression raised an error did not count, and would stop the reference query. */
export async function loadFailures(connection: DuckConnection, store: Store): Promise<Failures> {
  const failures: Failures = { onEvents: new Set(), onMadeRows: new Set() };
  const events = new FrameBuilder(['bytes', 'bytes', 'int64']);
  for await (const { kind, queries, stream = DEFAULT_STREAM, position } of storedLetters(store)) {
    if (kind !== 'failed') continue;
    (position === undefined ? failures.onMadeRows : failures.onEvents).add(queries[0]);
    if (position !== undefined) events.appendValues([queries[0], stream, position]);
  }
  const columns = [
    ...['query', ROW.stream].map((name) => ({ name, type: STRING })),
    { name: ROW.position, type: LONG },
  ];
  await connection.load(FAILED_TABLE, columns, [events]);
  return failures;
}

/** A FROM clause for a table's rows, without the events on which the query failed. */
export function omitFailed(table: string, query: string): string {
  return `${table} ANTI JOIN (FROM ${FAILED_TABLE} WHERE query = ${quoteText(query)}) USING (${ROW.stream}, ${ROW.position})`;
}
