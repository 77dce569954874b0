import type { ColumnType, TypeKind } from '@tidemark/formats';
import { call, cast, constant, type Expression, findAll, onlyWhen, rewrite, withAlias } from '../syntax/ast.ts';
import type { Binder } from '../syntax/binder.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { AggregateKind, AggregatePlan } from '../types.ts';
import type { RowExpressions } from './row-expressions.ts';

interface Signature {
  kind: AggregateKind;
  argCount: number;
  /** The type to which its argument is cast. */
  takes?: string;
  /** Its last argument is a constant, which `read` gives if it is valid. */
  parameter?: { read: (written: Expression, binder: Binder) => Promise<number | number[] | undefined>; remedy: string };
}

const MAX_TOP_VALUES = 1000;

const HOW_MANY: Signature['parameter'] = {
  read: async (written, binder) => {
    const k = Number(await binder.constantOf(written, 'DOUBLE'));
    return Number.isInteger(k) && k >= 1 && k <= MAX_TOP_VALUES ? k : undefined;
  },
  remedy: `Give a whole number from 1 to ${MAX_TOP_VALUES}.`,
};

const FRACTIONS: Signature['parameter'] = {
  read: async (written, binder) => {
    const isFraction = (value: unknown): value is number => typeof value === 'number' && value >= 0 && value <= 1;
    const value = (await binder.constantOf(written, 'DOUBLE')) ?? (await binder.constantOf(written, 'DOUBLE[]'));
    return isFraction(value) || (Array.isArray(value) && value.length > 0 && value.every(isFraction))
      ? value
      : undefined;
  },
  remedy: 'Give a number from 0 to 1, or a list of them.',
};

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
  clamped_sum: { kind: 'clamped_sum', argCount: 1 },
  approx_top_k: { kind: 'approx_top_k', argCount: 2, parameter: HOW_MANY },
  approx_quantile: { kind: 'approx_quantile', argCount: 2, parameter: FRACTIONS },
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
    if (expression.class !== 'FUNCTION') return undefined;
    if (expression.function_name === 'clamped_sum')
      return { ...expression, function_name: 'sum', alias: expression.alias || 'clamped_sum' };
    if (expression.function_name !== 'hll_sketch') return undefined;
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
  if (kind === 'approx_quantile' && last.kind === 'timestamp') return undefined;
  if (['sum', 'avg', 'clamped_sum', 'approx_quantile'].includes(kind))
    return NUMERIC_KINDS.includes(last.kind) ? undefined : last;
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
  const { kind, takes, parameter: wanted } = signatureOf(aggregate);
  const { filter, children: written = [] } = aggregate;
  const children = wanted ? written.slice(0, -1) : written;
  const parameter = await wanted?.read(written[written.length - 1], binder);
  if (wanted && parameter === undefined)
    throw new Refusal(`gives ${kind} a last argument that it cannot take.`, wanted.remedy, aggregate);
  const args: number[] = [];
  for (const child of children.length === 0 && filter ? [constant('BOOLEAN', true)] : children) {
    const typed = takes && (await rows.typeOf(child)).sql !== takes ? cast(child, takes) : child;
    args.push(await rows.addValue(filter ? onlyWhen(filter, typed) : typed));
  }
  if (/^(count_distinct|approx_top_k|(arg_)?(min|max))$/.test(kind))
    checkComparable(children[children.length - 1], rows.values[args[args.length - 1]].type);
  const unfit = unfitType(
    kind,
    args.map((index) => rows.values[index].type),
  );
  if (unfit) {
    const remedy = 'Turn the value into a number first, for example with epoch_ms.';
    throw new Refusal(`uses ${aggregate.function_name} of ${unfit.sql}, which cannot be streamed.`, remedy, aggregate);
  }
  return {
    kind,
    args,
    parameter,
    sql: await binder.printExpression(aggregate),
    type: await rows.typeOf(bindable(aggregate)),
  };
}
