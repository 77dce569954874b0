import type { Column } from '@tidemark/formats';
import type { OutputMode } from '@tidemark/pipeline';
import type { Level } from '../levels/level.ts';
import { namesOf } from '../levels/level.ts';
import type { OperatorPlan } from '../operators.ts';
import { WINDOW_COLUMNS } from '../select/finish.ts';
import type { Binder } from '../syntax/binder.ts';
import { sameName } from '../syntax/names.ts';
import type { WindowPlan } from '../types.ts';
import type { ColumnFacts, Scope } from './time-facts.ts';
import { describeWindow, inferOutputs } from './time-facts.ts';

/** The output of an operator, which only ever gains rows. */
export interface RowSource {
  operator: OperatorPlan;
  columns: Column[];
  facts: ColumnFacts[];
  /** Whether its rows have times, and whether a watermark says which times are still to come. */
  timing: 'none' | 'times' | 'watermark';
  /** Its rows are events that no window, join or OVER has judged yet. */
  isEvents: boolean;
}

/** A source, and the SELECTs over it that have not been given to an operator yet. */
export interface Relation {
  source: RowSource;
  window?: WindowPlan;
  inheritsWindow?: boolean;
  levels: Level[];
  /** That of the updating query whose levels these begin with. */
  mode?: OutputMode;
}

const isWindowName = (name: string): boolean => WINDOW_COLUMNS.some((column) => sameName(column.name, name));

/** A new window's start and end hide those of the rows below it. */
export function listInputColumns({ source, window }: Relation): Column[] {
  return source.columns.map((column) =>
    window && isWindowName(column.name) ? { ...column, name: `__earlier_${column.name}` } : column,
  );
}

/** What the first level can read. */
export function listVisibleColumns({ source, window }: Relation): Column[] {
  return window ? [...source.columns.filter(({ name }) => !isWindowName(name)), ...WINDOW_COLUMNS] : source.columns;
}

export function listOutputNames(relation: Relation): string[] {
  const last = relation.levels.at(-1);
  return last ? namesOf(last) : listVisibleColumns(relation).map(({ name }) => name);
}

export function withLevel(relation: Relation, level: Level): Relation {
  return { ...relation, levels: [...relation.levels, level] };
}

/** The facts of each level's inputs, and then of the last one's outputs. */
export async function inferScopes(relation: Relation, binder: Binder): Promise<Scope[]> {
  const { source, window, levels } = relation;
  const columns = [...listInputColumns(relation), ...(window ? WINDOW_COLUMNS : [])];
  const facts = window ? describeWindow(window, source.facts) : source.facts;
  const scopes: Scope[] = [new Map(columns.map(({ name }, index) => [name, facts[index]]))];
  const sessionStart = window?.type === 'session' ? facts.at(-2) : undefined;
  for (const level of levels) scopes.push(await inferOutputs(level, scopes[scopes.length - 1], binder, sessionStart));
  return scopes;
}
