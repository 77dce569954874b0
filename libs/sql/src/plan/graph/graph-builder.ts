import type { Column } from '@tidemark/formats';
import { TIMESTAMP } from '@tidemark/formats';
import type { OutputMode, QueryConfig } from '@tidemark/pipeline';
import { forBinding } from '../levels/checks.ts';
import { InputNames } from '../levels/from-clause.ts';
import { makeLevel, passOn, queryOf } from '../levels/level.ts';
import type { OperatorPlan } from '../operators.ts';
import { WINDOW_COLUMNS } from '../select/finish.ts';
import { planQuery } from '../select/plan-query.ts';
import type { RankBound } from '../select/top-rows.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { QueryPlan } from '../types.ts';
import { GROUPS_TABLE } from '../types.ts';
import type { Relation, RowSource } from './relation.ts';
import { inferScopes, listInputColumns, listOutputNames, withLevel } from './relation.ts';
import { isExact } from './time-facts.ts';

const TYPING_TABLE = '__typing';
const TIME_COLUMN: Column = { name: '__time', type: TIMESTAMP };

export interface SelectOptions {
  /** Undefined for an operator whose rows others read, which must append. */
  last?: { mode?: OutputMode };
  rankBound?: RankBound;
  dropsLate?: boolean;
}

/** Gathers the operators of one query. */
export class GraphBuilder {
  readonly operators: OperatorPlan[] = [];
  readonly inputNames = new InputNames();
  /** What several parts of the query read is computed once. */
  readonly materialized = new Map<Relation, RowSource>();
  private idCount = 0;

  constructor(
    readonly config: QueryConfig,
    readonly binder: Binder,
  ) {}

  /** What every operator of the query has. */
  nextNode(
    inputs: readonly RowSource[],
    columns: Column[],
  ): { id: string; query: string; inputs: OperatorPlan[]; columns: Column[] } {
    const query = this.config.name;
    return { id: `${query}#${++this.idCount}`, query, inputs: inputs.map(({ operator }) => operator), columns };
  }

  add<Plan extends OperatorPlan>(operator: Plan): Plan {
    this.operators.push(operator);
    return operator;
  }

  /** The relation's columns. It has at least one level. */
  async describe(relation: Relation): Promise<Column[]> {
    const columns = [...listInputColumns(relation), ...(relation.window ? WINDOW_COLUMNS : [])];
    await this.binder.connection.load(TYPING_TABLE, columns, []);
    const described = await this.binder.describe(forBinding(queryOf(relation.levels, TYPING_TABLE)));
    return listOutputNames(relation).map((name, index) => ({ name, type: described[index].type }));
  }

  /** Makes one operator of all the relation's levels. */
  async addSelect(given: Relation, { last, rankBound, dropsLate = false }: SelectOptions = {}): Promise<RowSource> {
    const { binder, inputNames } = this;
    const names = listOutputNames(given);
    const relation =
      given.levels.length > 0
        ? given
        : withLevel(
            given,
            makeLevel(
              names,
              names.map((name) => passOn(name)),
            ),
          );
    const { source, window, inheritsWindow, levels } = relation;
    const output = await this.describe(relation);
    const node = this.nextNode([source], output);
    const id = last ? node.query : node.id;

    const columns = listInputColumns(relation);
    const timeColumn =
      columns[source.facts.findIndex(({ time }) => time && isExact(time) && time.minMicros === 0 && !time.nullWith)];
    if (!timeColumn && window?.type === 'session') columns.push(TIME_COLUMN);
    const segment = {
      name: id,
      columns,
      timeColumn: (timeColumn ?? TIME_COLUMN).name,
      window,
      inheritsWindow,
      levels,
      output,
      inputNames,
      rankBound,
    };
    const select = await planQuery({ ...this.config, mode: last?.mode }, segment, binder);
    await this.check(select, source, last !== undefined);

    const { grouping } = select;
    const operator = this.add<OperatorPlan>(
      grouping
        ? { ...node, id, type: 'aggregate', select: { ...select, grouping }, readsEvents: source.isEvents }
        : { ...node, id, type: 'select', select, dropsLate },
    );
    const scope = (await inferScopes(relation, binder)).at(-1);
    const facts = output.map(({ name }) => scope?.get(name) ?? {});
    return {
      operator,
      columns: output,
      facts,
      timing: source.timing,
      isEvents: source.isEvents && !window && !grouping && !dropsLate,
    };
  }

  private async check({ grouping, window, mode }: QueryPlan, { timing }: RowSource, isLast: boolean): Promise<void> {
    if (mode !== 'append' && !isLast)
      throw new Refusal(
        'gives a window, a join or a UNION an aggregate or a rank that has no window, whose rows keep changing.',
        'Join or unite the streams first, and aggregate afterwards; or aggregate each in a window. For the latest row as of each event, use ASOF JOIN.',
      );
    if (grouping && window && mode !== 'complete' && timing !== 'watermark')
      throw new Refusal(
        'puts a window over a join with no bound in time, so a row could still come for any window, and none would be sealed.',
        'Bound the join in time, set `state_ttl` on its query, or set `mode: complete`.',
      );
    // A fault here would otherwise show only when the first window is sealed.
    if (grouping?.finish.sql === undefined) return;
    await this.binder.connection.load(GROUPS_TABLE, grouping.finish.columns, []);
    await this.binder.describe(grouping.finish.sql);
  }
}
