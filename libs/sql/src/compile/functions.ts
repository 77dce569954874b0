// The scalar functions and casts that have compiled forms. Each mirrors DuckDB, and a property test holds it to that.

import { type BoundExpression, NotCompiled, type ValueType } from './bound.ts';
import { type Code, DECLINE, type Slot } from './code.ts';
import { are, type Emitter, numeric } from './emitter.ts';
import { emitRegexp } from './regexp/regexp-functions.ts';
import { emitPiece, TEXT_FUNCTIONS } from './text-functions.ts';
import { emitTimeCall, TIME_FUNCTIONS } from './time-functions.ts';

function additive(sign: '+' | '-'): Emitter {
  return (code, type, args) => {
    if (!are(args, 'integer', 'decimal', 'double') || args.some((arg) => arg.type.scale !== type.scale))
      return undefined;
    return code.number(
      type,
      args,
      args.length === 1 ? `${sign}${args[0].value}` : `${args[0].value} ${sign} ${args[1].value}`,
    );
  };
}

/** Integer division by zero is NULL. Division by -1 can overflow, which is DuckDB's to report. */
function integerDivision(formula: (a: string, b: string) => string): Emitter {
  return (code, type, args) => {
    if (!are(args, 'integer')) return undefined;
    const [dividend, divisor] = args;
    const nonZero = { ...divisor, isNull: `(${divisor.isNull} || ${divisor.value} === 0)` };
    const guard = `if (${divisor.value} === -1 && ${dividend.value} === ${type.min}) ${DECLINE}`;
    return code.number(type, [dividend, nonZero], formula(dividend.value, divisor.value), guard);
  };
}

const remainder = integerDivision((a, b) => `${a} % ${b}`);
const FUNCTIONS: Readonly<Record<string, Emitter>> = {
  '+': additive('+'),
  '-': additive('-'),
  '*': (code, type, args) =>
    type.scale === args[0].type.scale + args[1].type.scale
      ? numeric(['integer', 'decimal', 'double'], (a, b) => `${a} * ${b}`)(code, type, args)
      : undefined,
  '/': numeric(['double'], (a, b) => `${a} / ${b}`),
  '//': integerDivision((a, b) => `(${a} - ${a} % ${b}) / ${b}`),
  '%': (code, type, args) =>
    remainder(code, type, args) ?? numeric(['double'], (a, b) => `${a} % ${b}`)(code, type, args),
  abs: numeric(['integer', 'decimal', 'double'], (value) => `Math.abs(${value})`),
  floor: numeric(['double'], (value) => `Math.floor(${value})`),
  ceil: numeric(['double'], (value) => `Math.ceil(${value})`),
  ...TEXT_FUNCTIONS,
  ...TIME_FUNCTIONS,
};

export function emitFunction(
  code: Code,
  type: ValueType,
  call: BoundExpression,
  emit: (child: BoundExpression) => Slot,
): Slot {
  const { name = '', children = [] } = call;
  const special =
    emitTimeCall(code, type, call, emit) ?? emitPiece(code, type, call, emit) ?? emitRegexp(code, type, call, emit);
  if (special) return special;
  if (!Object.hasOwn(FUNCTIONS, name)) throw new NotCompiled(`the function ${name}`);
  const args = children.map(emit);
  const result = FUNCTIONS[name](code, type, args);
  if (!result) throw new NotCompiled(`${name} of ${args.map((arg) => arg.type.kind).join(' and ')}`);
  return result;
}

export function emitCast(code: Code, type: ValueType, from: Slot): Slot {
  const source = from.type;
  const convert = (formula: string): Slot => code.number(type, [from], formula);
  const isExact = are([from], 'boolean', 'integer', 'decimal');
  if (source.kind === type.kind && !isExact) return from;
  if (isExact && type.kind === 'boolean') return convert(`${from.value} !== 0`);
  if (isExact && type.kind === 'double') return convert(`${from.value} / 1e${source.scale}`);
  if (isExact && (type.kind === 'integer' || type.kind === 'decimal') && type.scale >= source.scale) {
    return convert(`${from.value} * 1e${type.scale - source.scale}`);
  }
  // DuckDB checks the range before it rounds, so values at the very edge are left to it.
  if (source.kind === 'double' && type.kind === 'integer')
    return convert(`Math.abs(${from.value}) < ${type.max} ? roundHalfEven(${from.value}) : NaN`);
  if (source.kind === 'integer' && type.kind === 'string') {
    return code.text(
      type,
      [from],
      (buffer) => `${buffer}.appendInteger(${from.value} | 0, Math.floor(${from.value} / ${2 ** 32}));`,
    );
  }
  throw new NotCompiled(`a cast from ${source.kind} to ${type.kind}`);
}
