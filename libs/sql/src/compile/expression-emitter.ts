import { BOOLEAN_VALUE, type BoundExpression, NotCompiled, type ValueType, valueTypeOf } from './bound.ts';
import { type Code, rangeOf, type Slot } from './code.ts';
import { emitCast, emitFunction } from './functions.ts';

const COMPARISONS: Readonly<Record<string, string>> = {
  COMPARE_EQUAL: '===',
  COMPARE_NOTEQUAL: '!==',
  COMPARE_LESSTHAN: '<',
  COMPARE_GREATERTHAN: '>',
  COMPARE_LESSTHANOREQUALTO: '<=',
  COMPARE_GREATERTHANOREQUALTO: '>=',
};

function comparison(left: Slot, operator: string, right: Slot): string {
  if (left.type.kind !== right.type.kind || left.type.scale !== right.type.scale)
    throw new NotCompiled('a comparison of unlike types');
  if (left.type.kind === 'double') return `compareDoubles(${left.value}, ${right.value}) ${operator} 0`;
  if (left.type.kind !== 'string') return `${left.value} ${operator} ${right.value}`;
  const order = `compareBytes(${rangeOf(left)}, ${rangeOf(right)})`;
  if (operator !== '===' && operator !== '!==') return `${order} ${operator} 0`;
  return `(${left.end} - ${left.start} === ${right.end} - ${right.start} && ${order} === 0) ${operator} true`;
}

/** Writes the statements that compute a bound expression for the current `row`. */
export class ExpressionEmitter {
  /** The inputs that the code reads. */
  readonly reads = new Set<number>();

  constructor(
    private readonly code: Code,
    private readonly inputOfReference: readonly number[],
  ) {}

  readonly emit = (node: BoundExpression): Slot => {
    const { children = [], child, left, right, value } = node;
    if (value) return this.constant(valueTypeOf(value.type), value);
    if (left && right) return this.compare(node.type, this.emit(left), this.emit(right));
    if (node.expression_class === 'BOUND_CONJUNCTION')
      return this.conjunction(node.type === 'CONJUNCTION_OR', children.map(this.emit));
    if (!node.return_type) throw new NotCompiled(node.type.toLowerCase());
    if (node.expression_class === 'BOUND_FUNCTION') return this.function(node);
    const type = valueTypeOf(node.return_type);
    if (node.type === 'BOUND_REF') return this.column(type, node);
    if (child) return this.cast(type, child);
    if (node.case_checks && node.else_expr) return this.choice(this.code.slot(type), node.case_checks, node.else_expr);
    if (node.type === 'OPERATOR_COALESCE') return this.coalesce(this.code.slot(type), children);
    return this.operator(node.type, children);
  };

  private function(node: BoundExpression): Slot {
    const [first, ...others] = node.children ?? [];
    if (node.name !== 'constant_or_null')
      return emitFunction(this.code, valueTypeOf(node.return_type ?? { id: '' }), node, this.emit);
    const value = this.emit(first);
    return { ...value, isNull: `(${[value, ...others.map(this.emit)].map((slot) => slot.isNull).join(' || ')})` };
  }

  private input(reference: BoundExpression): number {
    const input = this.inputOfReference[reference.index ?? -1];
    this.reads.add(input);
    return input;
  }

  private presence(input: number): Slot {
    return { type: BOOLEAN_VALUE, isNull: `(nulls${input}[row] !== 0)`, value: '', start: '', end: '' };
  }

  private column(type: ValueType, reference: BoundExpression): Slot {
    const input = this.input(reference);
    const present = [this.presence(input)];
    if (type.kind === 'string') {
      const read = (slot: Slot): string =>
        `${slot.value} = bytes${input}; ${slot.start} = offsets${input}[row]; ${slot.end} = offsets${input}[row + 1];`;
      return this.code.strict(type, present, read);
    }
    if (type.kind === 'double') return this.code.number(type, present, `doubles${input}[row]`);
    const isWide = reference.return_type?.id === 'HUGEINT' || Number(reference.return_type?.type_info?.width) > 18;
    return this.code.number(
      type,
      present,
      isWide ? `Number(integerAt(inputs[${input}], row))` : `int64AsNumber(words${input}, row)`,
    );
  }

  private constant(type: ValueType, { is_null: isNull, value }: NonNullable<BoundExpression['value']>): Slot {
    if (isNull) return this.code.slot(type);
    if (type.kind === 'string') {
      const bytes = this.code.constant(new Uint8Array(Buffer.from(String(value))));
      return { type, isNull: 'false', value: bytes, start: '0', end: `${bytes}.length` };
    }
    const isWide = value instanceof Object && 'upper' in value && 'lower' in value;
    const number = isWide
      ? Number((BigInt(String(value.upper)) << 64n) + BigInt(String(value.lower)))
      : Number(value instanceof Object ? String(value) : value);
    if (type.kind !== 'double' && !Number.isSafeInteger(number)) throw new NotCompiled('a constant beyond 2^53');
    return { type, isNull: 'false', value: this.code.constant(number), start: '', end: '' };
  }

  private cast(type: ValueType, child: BoundExpression): Slot {
    if (type.kind !== 'string' || child.type !== 'BOUND_REF' || child.return_type?.id !== 'BIGINT')
      return emitCast(this.code, type, this.emit(child));
    // Sketches hash the text of ids, which often use all 64 bits, so this never passes through a double.
    const input = this.input(child);
    return this.code.text(
      type,
      [this.presence(input)],
      (buffer) => `${buffer}.appendInteger(words${input}[row * 2], words${input}[row * 2 + 1]);`,
    );
  }

  private compare(kind: string, left: Slot, right: Slot): Slot {
    if (kind in COMPARISONS)
      return this.code.number(BOOLEAN_VALUE, [left, right], comparison(left, COMPARISONS[kind], right));
    const isSame = `(${left.isNull} || ${right.isNull} ? ${left.isNull} && ${right.isNull} : ${comparison(left, '===', right)})`;
    return this.code.number(BOOLEAN_VALUE, [], kind === 'COMPARE_DISTINCT_FROM' ? `!${isSame}` : isSame);
  }

  /** Every side is computed, as DuckDB may do, so that the same rows fail either way. */
  private conjunction(isOr: boolean, sides: readonly Slot[]): Slot {
    const result = this.code.slot(BOOLEAN_VALUE);
    const decisive = Number(isOr);
    const isDecided = sides.map((side) => `(!${side.isNull} && ${side.value} === ${decisive})`).join(' || ');
    this.code.add(`if (${isDecided}) { ${result.isNull} = false; ${result.value} = ${decisive}; }
      else { ${result.isNull} = ${sides.map((side) => side.isNull).join(' || ')}; ${result.value} = ${1 - decisive}; }`);
    return result;
  }

  private choice(result: Slot, checks: NonNullable<BoundExpression['case_checks']>, otherwise: BoundExpression): Slot {
    for (const check of checks) {
      const condition = this.emit(check.when_expr);
      this.code.add(`if (!${condition.isNull} && ${condition.value} !== 0) {`);
      this.code.assign(result, this.emit(check.then_expr));
      this.code.add('} else {');
    }
    this.code.assign(result, this.emit(otherwise));
    this.code.add('}'.repeat(checks.length));
    return result;
  }

  private coalesce(result: Slot, options: readonly BoundExpression[]): Slot {
    for (const option of options) {
      this.code.add(`if (${result.isNull}) {`);
      this.code.assign(result, this.emit(option));
      this.code.add('}');
    }
    return result;
  }

  private operator(kind: string, children: readonly BoundExpression[]): Slot {
    const isNullTest = kind === 'OPERATOR_IS_NULL' || kind === 'OPERATOR_IS_NOT_NULL';
    const first =
      isNullTest && children[0].type === 'BOUND_REF' ? this.presence(this.input(children[0])) : this.emit(children[0]);
    const negation = (slot: Slot): Slot => this.code.number(BOOLEAN_VALUE, [slot], `${slot.value} === 0`);
    if (isNullTest)
      return this.code.number(BOOLEAN_VALUE, [], kind === 'OPERATOR_IS_NULL' ? first.isNull : `!${first.isNull}`);
    if (kind === 'OPERATOR_NOT') return negation(first);
    if (kind !== 'COMPARE_IN' && kind !== 'COMPARE_NOT_IN') throw new NotCompiled(kind.replace('OPERATOR_', ''));
    const isIn = this.conjunction(
      true,
      children.slice(1).map((option) => this.compare('COMPARE_EQUAL', first, this.emit(option))),
    );
    return kind === 'COMPARE_IN' ? isIn : negation(isIn);
  }
}
