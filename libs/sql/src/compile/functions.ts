// The scalar functions and casts that have compiled forms. Each mirrors DuckDB, and a property test holds it to that.

import { MICROS_PER_DAY, MICROS_PER_HOUR, MICROS_PER_MS, MICROS_PER_SECOND } from '@tidemark/common';
import { type BoundExpression, NotCompiled, type ValueType } from './bound.ts';
import { type Code, DECLINE, rangeOf, type Slot } from './code.ts';

/** Gives undefined for argument types that it has no code for. */
type Emitter = (code: Code, type: ValueType, args: Slot[]) => Slot | undefined;

const MICROS_PER_MINUTE = 60 * MICROS_PER_SECOND;
const TRUNCATION_MICROS: Readonly<Record<string, number>> = {
  second: MICROS_PER_SECOND,
  minute: MICROS_PER_MINUTE,
  hour: MICROS_PER_HOUR,
  day: MICROS_PER_DAY,
};
const [UPPER_A, LOWER_A] = [65, 97];

const are = (args: Slot[], ...kinds: ValueType['kind'][]): boolean =>
  args.every((arg) => kinds.includes(arg.type.kind));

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

function numeric(kinds: ValueType['kind'][], formula: (...values: string[]) => string): Emitter {
  return (code, type, args) =>
    are(args, ...kinds) ? code.number(type, args, formula(...args.map((arg) => arg.value))) : undefined;
}

function ofStrings(formula: (text: Slot, other: Slot) => string): Emitter {
  return (code, type, args) => (are(args, 'string') ? code.number(type, args, formula(args[0], args[1])) : undefined);
}

function recased(code: Code, text: Slot, firstLetter: number): Slot {
  return code.text(
    text.type,
    [text],
    (buffer) => `if (!${buffer}.appendRecased(${rangeOf(text)}, ${firstLetter})) ${DECLINE}`,
  );
}

function caseless(emit: Emitter): Emitter {
  return (code, type, args) =>
    emit(
      code,
      type,
      args.map((arg) => recased(code, arg, UPPER_A)),
    );
}

const isLike = ofStrings((text, pattern) => `like(${rangeOf(text)}, ${rangeOf(pattern)})`);
const isNotLike = ofStrings((text, pattern) => `!like(${rangeOf(text)}, ${rangeOf(pattern)})`);
const startsWith = ofStrings((text, part) => `matchesAt(${rangeOf(text)}, ${rangeOf(part)})`);
const endsWith = ofStrings((text, part) => {
  const at = `Math.max(${text.start}, ${text.end} - (${part.end} - ${part.start}))`;
  return `matchesAt(${text.value}, ${at}, ${text.end}, ${rangeOf(part)})`;
});
const remainder = integerDivision((a, b) => `${a} % ${b}`);
const partOfDay = (unitMicros: number, count: number): Emitter =>
  numeric(['timestamp'], (time) => `Math.floor((${time} - floorTo(${time}, ${unitMicros * count})) / ${unitMicros})`);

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
  hour: partOfDay(MICROS_PER_HOUR, 24),
  minute: partOfDay(MICROS_PER_MINUTE, 60),
  // A time between two milliseconds gives NaN, and is left to DuckDB's rounding.
  epoch_ms: numeric(['timestamp'], (time) => `${time} % ${MICROS_PER_MS} === 0 ? ${time} / ${MICROS_PER_MS} : NaN`),
  length: ofStrings((text) => `codePointCount(${rangeOf(text)})`),
  strlen: ofStrings((text) => `${text.end} - ${text.start}`),
  contains: ofStrings((text, part) => `contains(${rangeOf(text)}, ${rangeOf(part)})`),
  prefix: startsWith,
  starts_with: startsWith,
  suffix: endsWith,
  ends_with: endsWith,
  '~~': isLike,
  '!~~': isNotLike,
  '~~*': caseless(isLike),
  '!~~*': caseless(isNotLike),
  lower: (code, _, [text]) => recased(code, text, UPPER_A),
  upper: (code, _, [text]) => recased(code, text, LOWER_A),
  '||': (code, type, args) =>
    are(args, 'string')
      ? code.text(type, args, (buffer) => args.map((arg) => `${buffer}.append(${rangeOf(arg)});`).join(''))
      : undefined,
};

function fixedIntervalMicros(expression: BoundExpression | undefined): number | undefined {
  const interval = expression?.value?.type.id === 'INTERVAL' ? expression.value.value : undefined;
  if (!(interval instanceof Object && 'months' in interval && 'days' in interval && 'micros' in interval))
    return undefined;
  const [days, micros] = [Number(interval.days) * MICROS_PER_DAY, Number(interval.micros)];
  return interval.months === 0 && Math.abs(days) + Math.abs(micros) <= Number.MAX_SAFE_INTEGER
    ? days + micros
    : undefined;
}

export function emitFunction(
  code: Code,
  type: ValueType,
  call: BoundExpression,
  emit: (child: BoundExpression) => Slot,
): Slot {
  const { name = '', children = [] } = call;
  const shiftMicros = name === '+' || name === '-' ? fixedIntervalMicros(children[1]) : undefined;
  if (shiftMicros !== undefined && type.kind === 'timestamp') {
    const time = emit(children[0]);
    return code.number(type, [time], `${time.value} ${name} ${code.constant(shiftMicros)}`);
  }
  const unit = name === 'date_trunc' ? String(children[0].value?.value).toLowerCase() : '';
  if (Object.hasOwn(TRUNCATION_MICROS, unit)) {
    const time = emit(children[1]);
    return code.number(type, [time], `floorTo(${time.value}, ${TRUNCATION_MICROS[unit]})`);
  }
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
