import { listTables, type Table } from '@tidemark/query';
import type { PipelinePlan } from '@tidemark/sql';
import type { Kind } from './kind.ts';

/** The archives and the blocklists that a kind of task may read. */
export function listStreamTables(plan: PipelinePlan, { statements }: Kind): Table[] {
  return listTables(plan).filter(
    ({ name, kind }) =>
      (kind === 'archive' || kind === 'blocklist') && statements.some((statement) => statement.mayRead(name)),
  );
}
