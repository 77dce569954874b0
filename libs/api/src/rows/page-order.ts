import { suggest } from '@tidemark/pipeline';
import { identityOf, type OrderTerm } from '@tidemark/sinks';
import { reversed } from '@tidemark/sinks/redis';
import type { QueryPlan } from '@tidemark/sql';
import { HttpError } from '../http-error.ts';

/** Only the query's own columns can be named, so nothing that a client wrote reaches any SQL. */
export function parseOrder({ output }: QueryPlan, written: string): OrderTerm[] {
  const names = output.map(({ name }) => name);
  return written.split(',').map((text) => {
    const [, minus, name, direction] = /^\s*(-?)(.*?)(?:[\s:]+(asc|desc))?\s*$/is.exec(text) ?? [];
    if (!names.includes(name))
      throw new HttpError(400, '`order` names a column that the query does not have.', suggest(name, names));
    return { column: names.indexOf(name), isDescending: minus === '-' || direction?.toLowerCase() === 'desc' };
  });
}

/** The ranking, from whichever end is asked for. Undefined if some other order is. */
export function rankedOrder(
  { grouping }: QueryPlan,
  ranking: OrderTerm[],
  asked: readonly OrderTerm[] | undefined,
): OrderTerm[] | undefined {
  if (!asked) {
    const own = grouping?.finish.order[0];
    return own?.column === ranking[0].column && !own.isDescending ? reversed(ranking) : ranking;
  }
  const beginsWithAsked = (order: readonly OrderTerm[]): boolean =>
    asked.every(({ column, isDescending }, index) => {
      const term = order[index];
      return term?.column === column && term.isDescending === isDescending && !term.areNullsFirst;
    });
  return [ranking, reversed(ranking)].find(beginsWithAsked);
}

/** Rows that tie on all of these terms stay in the order in which they were emitted. */
export function plainOrder(query: QueryPlan, asked: readonly OrderTerm[] | undefined): OrderTerm[] {
  const { windowColumn, grouping, mode, config } = query;
  const own = grouping?.finish.order ?? [];
  const terms = asked ?? (windowColumn === undefined ? own : [{ column: windowColumn, isDescending: true }, ...own]);
  // Postgres does not keep the order of emission for certain, so it is relied on only where it may be all that
  // remains of an ORDER BY whose columns are not selected.
  const mayHideOrder = own.length === 0 && grouping?.finish.sql !== undefined;
  const tiesByKey = mode === 'update' || (!mayHideOrder && config.sinks.some(({ type }) => type === 'postgres'));
  const ties = (tiesByKey && identityOf(query)) || [];
  return [...terms, ...ties.map((column) => ({ column, isDescending: false }))];
}
