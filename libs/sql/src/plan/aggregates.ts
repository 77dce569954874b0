import type { ColumnType, TypeKind } from '@tidemark/formats';
import { call, cast, constant, type Expression, findAll, onlyWhen, rewrite, withAlias } from './ast.ts';
import type { Binder } from './binder.ts';
import { Refusal } from './refusal.ts';
import type { RowExpressions } from './row-expressions.ts';
import type { AggregateKind, AggregatePlan } from './types.ts';

interface Signature {
  kind: AggregateKind;
  argCount: number;
  /** The type to which its argument is cast. */
  takes?: string;
}

const SIGNATURES: Readonly<Record<string, Signature>> = {
  count_star: { kind: 'count', argCount: 0 },
  count: { kind: 'count', argCount: 1 },
  count_if: { kind: 'sum', argCount: 1, takes: 'BOOLEAN' },
  sum: { kind: 'sum', argCount: 1 },
  avg: { kind: 'avg', argCount: 1 },
  min: { kind: 'min', argCount: 1 },
  max: { kind: 'max', argCount: 1 },
  bool_and: { kind: 'min', argCount: 1, takes: 'BOOLEAN' },
  bool_or: { kind: 'max', argCount: 1, takes: 'BOOLEAN' },
  arg_min: { kind: 'arg_min', argCount: 2 },
  arg_max: { kind: 'arg_max', argCount: 2 },
  stddev: { kind: 'stddev_samp', argCount: 1, takes: 'DOUBLE' },
  stddev_pop: { kind: 'stddev_pop', argCount: 1, takes: 'DOUBLE' },
  variance: { kind: 'var_samp', argCount: 1, takes: 'DOUBLE' },
  var_pop: { kind: 'var_pop', argCount: 1, takes: 'DOUBLE' },
  approx_count_distinct: { kind: 'approx_count_distinct', argCount: 1, takes: 'VARCHAR' },
  hll_sketch: { kind: 'hll_sketch', argCount: 1, takes: 'VARCHAR' },
};

const SYNONYMS: Readonly<Record<string, string>> = {
  countif: 'count_if',
  mean: 'avg',
  argmin: 'arg_min',
  min_by: 'arg_min',
  argmax: 'arg_max',
  max_by: 'arg_max',
  stddev_samp: 'stddev',
  var_samp: 'variance',
};

const NUMERIC_KINDS: readonly TypeKind[] = ['boolean', 'integer', 'decimal', 'double'];
const IGNORES_REPEATS: readonly AggregateKind[] = ['min', 'max', 'approx_count_distinct', 'hll_sketch'];

export function aggregateKindOf(aggregate: Expression): AggregateKind | undefined {
  const name = aggregate.function_name ?? '';
  return SIGNATURES[SYNONYMS[name] ?? name]?.kind;
}

/** Stands an aggregate of the same type in for each that DuckDB's binder does not know. */
export function bindable<Tree>(tree: Tree): Tree {
  return rewrite(tree, (expression) => {
    if (expression.class !== 'FUNCTION' || expression.function_name !== 'hll_sketch') return undefined;
    const texts = (expression.children ?? []).map((child) => cast(child, 'VARCHAR'));
    const standIn = cast(call('min', texts, { filter: expression.filter }), 'BLOB');
    return withAlias(standIn, expression.alias || 'hll_sketch');
  });
}

function signatureOf(aggregate: Expression): Signature {
  const { function_name: name = '', children = [], distinct } = aggregate;
  const signature =
    name === 'count' && children.length === 0 ? SIGNATURES.count_star : SIGNATURES[SYNONYMS[name] ?? name];
  const refuse = (what: string, remedy: string): Refusal =>
    new Refusal(`uses ${what}, which cannot be streamed.`, remedy, aggregate);
  if (!signature) throw refuse(`the aggregate ${name}`, `Use one of ${Object.keys(SIGNATURES).slice(1).join(', ')}.`);
  if (children.length !== signature.argCount)
    throw refuse(`${name} with ${children.length} arguments`, `Give it ${signature.argCount}.`);
  if (aggregate.order_bys?.orders.length)
    throw refuse(`ORDER BY inside ${name}`, 'Remove it, or use arg_min or arg_max.');
  if (!distinct || IGNORES_REPEATS.includes(signature.kind)) return signature;
  if (signature.kind === 'count') return { ...signature, kind: 'count_distinct' };
  throw refuse(`${name}(DISTINCT ...)`, 'Group by the value in a subquery, and aggregate over that.');
}

/** The type that the aggregate cannot work on, if it was given one. */
function unfitType(kind: AggregateKind, types: readonly ColumnType[]): ColumnType | undefined {
  const last = types[types.length - 1];
  if (kind === 'sum' || kind === 'avg') return NUMERIC_KINDS.includes(last.kind) ? undefined : last;
  const isOrdering = kind === 'min' || kind === 'max' || kind === 'arg_min' || kind === 'arg_max';
  return isOrdering && (last.kind === 'text' || last.kind === 'json') ? last : undefined;
}

/** State compares values by their bytes, and these have equal values with different bytes. */
export function checkComparable(expression: Expression, type: ColumnType): void {
  const [collated] = type.kind === 'string' ? findAll(expression, (part) => part.class === 'COLLATE') : [];
  if (collated)
    throw new Refusal(
      'groups or compares under a collation, which cannot be streamed.',
      'Use lower(...) or strip_accents(...).',
      collated,
    );
  if (/\bINTERVAL\b/.test(type.sql))
    throw new Refusal(
      'groups or compares intervals, which cannot be streamed.',
      'Turn them into numbers with epoch_ms(...).',
      expression,
    );
}

export async function planAggregate(
  aggregate: Expression,
  rows: RowExpressions,
  binder: Binder,
): Promise<AggregatePlan> {
  const { kind, takes } = signatureOf(aggregate);
  const { filter, children = [] } = aggregate;
  const args: number[] = [];
  for (const child of children.length === 0 && filter ? [constant('BOOLEAN', true)] : children) {
    const typed = takes && (await rows.typeOf(child)).sql !== takes ? cast(child, takes) : child;
    args.push(await rows.addValue(filter ? onlyWhen(filter, typed) : typed));
  }
  if (/^(count_distinct|(arg_)?(min|max))$/.test(kind))
    checkComparable(children[children.length - 1], rows.values[args[args.length - 1]].type);
  const unfit = unfitType(
    kind,
    args.map((index) => rows.values[index].type),
  );
  if (unfit) {
    const remedy = 'Turn the value into a number first, for example with epoch_ms.';
    throw new Refusal(`uses ${aggregate.function_name} of ${unfit.sql}, which cannot be streamed.`, remedy, aggregate);
  }
  return { kind, args, sql: await binder.printExpression(aggregate), type: await rows.typeOf(bindable(aggregate)) };
}
