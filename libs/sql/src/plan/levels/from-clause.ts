// A FROM is a stream, then any number of joins with other streams, joins with lookup tables, and unnests.

import type { StreamJoinKind } from '../operators.ts';
import type { Expression, TableReference } from '../syntax/ast.ts';
import {
  allOf,
  call,
  coalesce,
  column,
  compare,
  constant,
  equals,
  findAll,
  onlyWhen,
  withAlias,
} from '../syntax/ast.ts';
import type { ScopeColumn } from '../syntax/names.ts';
import { Names, sameName } from '../syntax/names.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { JoinKind, TablePlan } from '../types.ts';
import type { Expansion } from './expansions.ts';
import { isListFunction, operandsOf } from './from-operands.ts';

export interface FromClause {
  inputs: string[];
  scope: ScopeColumn[];
  expansions: Expansion[];
  streamJoins: StreamJoin[];
}

export interface StreamJoin {
  operand: TableReference;
  /** How many of the expansions come before it. */
  after: number;
  kind: StreamJoinKind;
  isAsof: boolean;
  condition: Expression;
  /** The names that it gives to the operand's columns. */
  inputs: string[];
  /** The columns that a FULL join makes of those that it is USING. Each has its name as its alias. */
  merged: Expression[];
}

const STREAM_JOIN_KINDS: Readonly<Record<string, StreamJoinKind>> = {
  INNER: 'inner',
  LEFT: 'left',
  RIGHT: 'right',
  OUTER: 'full',
  FULL: 'full',
  SEMI: 'semi',
  ANTI: 'anti',
};

/** Gives out names for added columns. */
export class InputNames {
  private readonly taken = new Set<string>();

  reserve(names: readonly string[]): void {
    for (const name of names) this.taken.add(name.toLowerCase());
  }

  next(relation: string, name: string): string {
    let candidate = `${relation}.${name}`;
    for (let copy = 2; this.taken.has(candidate.toLowerCase()); copy++) candidate = `${relation}.${name}.${copy}`;
    this.reserve([candidate]);
    return candidate;
  }
}

function kindOf({ ref_type: form, join_type: type = '', ...join }: TableReference, isTableFirst: boolean): JoinKind {
  const kinds: Record<string, JoinKind> = isTableFirst
    ? { INNER: 'inner', RIGHT: 'left' }
    : { INNER: 'inner', LEFT: 'left', SEMI: 'semi', ANTI: 'anti' };
  const isPlain = form === 'REGULAR' || form === 'NATURAL' || form === 'CROSS';
  if (isPlain && Object.hasOwn(kinds, type)) return kinds[type];
  throw new Refusal(
    `uses a ${isPlain ? type.replace('OUTER', 'FULL') : form} join with a lookup table${isTableFirst ? ' on the left' : ''}, which cannot be streamed.`,
    'Put the stream on the left, and use JOIN, LEFT JOIN, SEMI JOIN or ANTI JOIN.',
    join,
  );
}

class FromReader implements FromClause {
  readonly inputs: string[];
  readonly expansions: Expansion[] = [];
  readonly streamJoins: StreamJoin[] = [];
  scope: ScopeColumn[];

  constructor(
    stream: TableReference,
    below: readonly string[],
    private readonly inputNames: InputNames,
  ) {
    inputNames.reserve(below);
    this.inputs = [...below];
    this.scope = below.map((name) => ({ relation: stream.alias, name, input: name }));
  }

  addJoin(reference: TableReference, table: TablePlan, join: TableReference, isTableFirst: boolean): void {
    const kind = kindOf(join, isTableFirst);
    const { scope } = this;
    const before = new Names(scope);
    const added = this.columnsOf(
      reference,
      table.config.name,
      table.columns.map(({ name }) => name),
    );
    const isShared = ({ name }: ScopeColumn): boolean =>
      join.ref_type === 'NATURAL'
        ? before.input(name) !== undefined
        : (join.using_columns ?? []).some((other) => sameName(name, other));
    const shared = added.filter(isShared);
    const own = added.map((one) => ({ ...one, isShadowed: !isTableFirst && isShared(one) }));
    if (isTableFirst) {
      // A shared column stands where the table has it, with the stream's value.
      const first = own.flatMap((one) =>
        isShared(one)
          ? [
              { name: one.name, input: before.input(one.name) ?? '' },
              { ...one, isShadowed: true },
            ]
          : [one],
      );
      this.scope = [
        ...first,
        ...this.scope.map((one) => ({ ...one, isShadowed: shared.some(({ name }) => sameName(name, one.name)) })),
      ];
    } else this.scope = [...this.scope, ...own];
    const condition = join.condition
      ? new Names(this.scope).resolve(join.condition)
      : allOf(shared.map(({ name, input }) => equals(column(before.input(name) ?? ''), column(input))));
    if (kind === 'semi' || kind === 'anti') {
      this.scope = scope;
      this.inputs.splice(-added.length);
    }
    this.expansions.push({ type: 'join', table, kind, condition, inputs: added.map(({ input }) => input) });
  }

  addStreamJoin(operand: TableReference, names: readonly string[], join: TableReference): void {
    const kind = STREAM_JOIN_KINDS[join.join_type ?? ''];
    if (!kind || join.ref_type === 'POSITIONAL')
      throw new Refusal('joins streams by position, which they do not have.', 'Join them ON a key.', join);
    const { scope } = this;
    const before = new Names(scope);
    const added = this.columnsOf({ ...operand, column_name_alias: [] }, 'right', names);
    const using = join.ref_type === 'NATURAL' ? names.filter((name) => before.input(name)) : (join.using_columns ?? []);
    const pairs = using.map((name) => [before.input(name) ?? '', new Names(added).input(name) ?? '']);
    const isAsof = join.ref_type === 'ASOF';
    const merged: Expression[] = [];
    // A shared column stands where the left side has it, with the value of whichever side is always there.
    const left = scope.flatMap((one) => {
      const pair = pairs.find(([input]) => input === one.input && !one.isShadowed);
      if (!pair || (kind !== 'right' && kind !== 'full')) return [one];
      const input = kind === 'right' ? pair[1] : this.inputNames.next('using', one.name);
      if (kind === 'full') merged.push(withAlias(coalesce(pair.map(column)), input));
      return [
        { name: one.name, input },
        { ...one, isShadowed: true },
      ];
    });
    this.scope = [
      ...left,
      ...added.map((one) => ({ ...one, isShadowed: pairs.some(([, input]) => input === one.input) })),
    ];
    const comparisonAt = (index: number): string =>
      isAsof && index === pairs.length - 1 ? 'COMPARE_GREATERTHANOREQUALTO' : 'COMPARE_EQUAL';
    const condition = join.condition
      ? new Names(this.scope).resolve(join.condition)
      : allOf(pairs.map(([a, b], index) => compare(comparisonAt(index), column(a), column(b))));
    if (kind === 'semi' || kind === 'anti') {
      this.scope = scope;
      this.inputs.splice(-added.length);
    }
    this.inputs.push(...merged.map(({ alias = '' }) => alias));
    const inputs = added.map(({ input }) => input);
    this.streamJoins.push({ operand, after: this.expansions.length, kind, isAsof, condition, inputs, merged });
  }

  addUnnest(reference: TableReference, join: TableReference): void {
    const { function_name: name = '', children = [] } = reference.function ?? {};
    const isLeft = join.join_type === 'LEFT';
    const isPlain =
      join.ref_type === 'CROSS' || ((join.join_type === 'INNER' || isLeft) && isConstantTrue(join.condition));
    if (!isPlain)
      throw new Refusal(
        `joins ${name} under a condition.`,
        `Write \`FROM events, ${name}(...) AS t(item)\`, and filter in WHERE.`,
        reference,
      );
    const names = new Names(this.scope);
    const args = children.map((child) => names.resolve(child));
    const list = name === 'unnest' ? args[0] : call(name, args);
    const ordinals = call('generate_series', [constant('INTEGER', 1), call('len', [list])]);
    const items = isLeft
      ? { ...onlyWhen(call('len', [list]), list), else_expr: call('list_value', [constant('NULL')]) }
      : list;
    const lists = reference.with_ordinality === 'WITH_ORDINALITY' ? [items, ordinals] : [items];
    const added = this.columnsOf(reference, name, [name, 'ordinality'].slice(0, lists.length));
    this.scope = [...this.scope, ...added];
    this.expansions.push({
      type: 'unnest',
      calls: lists.map((one) => call('unnest', [one])),
      inputs: added.map(({ input }) => input),
    });
  }

  private columnsOf(
    { alias, column_name_alias: renamed = [] }: TableReference,
    ownName: string,
    names: readonly string[],
  ): ScopeColumn[] {
    const relation = alias || ownName;
    const added = names
      .map((name, index) => renamed[index] ?? name)
      .map((name) => ({ relation, name, input: this.inputNames.next(relation, name) }));
    this.inputs.push(...added.map(({ input }) => input));
    return added;
  }
}

/** The parser writes TRUE as a cast of 't'. */
function isConstantTrue(condition: Expression | null | undefined): boolean {
  return (
    condition?.class === 'CAST' &&
    findAll(condition, (part) => part.value?.value === 't').length === 1 &&
    findAll(condition, () => true).length === 2
  );
}

/** `streams` gives the columns of each operand that is a stream, from left to right. */
export function fromClauseOf(
  from: TableReference,
  streams: ReadonlyMap<TableReference, readonly string[]>,
  tables: readonly TablePlan[],
  inputNames: InputNames,
): FromClause {
  const [[stream, below]] = streams;
  const operands = operandsOf(from);
  const place = operands.findIndex(({ reference }) => reference === stream);
  if (place > 1 || (place === 1 && isListFunction(operands[0].reference)))
    throw new Refusal('has the stream too far to the right in FROM.', 'Put it first.', from);
  const reader = new FromReader(stream, below, inputNames);
  for (const [index, { reference, join = operands[1]?.join }] of operands.entries()) {
    if (index === place || !join) continue;
    const table = tables.find(({ config }) => sameName(config.name, reference.table_name));
    const names = streams.get(reference);
    if (names) reader.addStreamJoin(reference, names, join);
    else if (table) reader.addJoin(reference, table, join, index < place);
    else reader.addUnnest(reference, join);
  }
  return reader;
}
