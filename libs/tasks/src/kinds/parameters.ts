import { printable, quoted, UsageError } from '@tidemark/common';
import { type Literal, type ParameterConfig, type ParameterType, suggest } from '@tidemark/pipeline';
import { exactJson, isJsonObject, Numeral } from '../exact-json.ts';
import { formatScalar, isBelow, type Scalar, TYPES } from './parameter-types.ts';

export type Value = Scalar | Scalar[] | null;
export type Values = Record<string, Value>;

/** A parameter whose own values have been checked. */
export interface Parameter extends Omit<ParameterConfig, 'default' | 'choices' | 'min' | 'max' | 'isOptional'> {
  /** Its value when it is left out. Undefined if it is required. */
  fallback?: Value;
  choices?: Scalar[];
  min?: Scalar;
  max?: Scalar;
}

/** What is wrong with a value, as a sentence. */
export class BadValue extends Error {}

const MAX_SHOWN_CHARACTERS = 60;
const MAX_LISTED_FAULTS = 10;

function shown(value: unknown): string {
  if (isJsonObject(value)) return 'an object';
  if (Array.isArray(value)) return 'a list';
  const json = printable(exactJson(value));
  return json.length > MAX_SHOWN_CHARACTERS ? `${json.slice(0, MAX_SHOWN_CHARACTERS)}…` : json;
}

function readScalar({ type, choices, min, max }: Parameter, label: string, given: unknown): Scalar {
  const fault = (reason: string): BadValue => new BadValue(`${label} is ${shown(given)}, which is ${reason}.`);
  const value = TYPES[type].read(given);
  if (value === undefined) throw fault(`not ${TYPES[type].noun}`);
  if (choices?.every((choice) => formatScalar(choice) !== formatScalar(value)))
    throw fault(`not one of ${choices.map(shown).join(', ')}`);
  if (min !== undefined && isBelow(type, value, min)) throw fault(`below the minimum of ${shown(min)}`);
  if (max !== undefined && isBelow(type, max, value)) throw fault(`above the maximum of ${shown(max)}`);
  return value;
}

function readValue(parameter: Parameter, label: string, given: unknown): Value {
  if (given === undefined || given === null) {
    if (parameter.fallback === undefined) throw new BadValue(`${label} is required.`);
    return parameter.fallback;
  }
  if (!parameter.isList) return readScalar(parameter, label, given);
  if (!Array.isArray(given)) throw new BadValue(`${label} is ${shown(given)}, which is not a list.`);
  return given.map((item, index) => readScalar(parameter, `${label}[${index}]`, item));
}

/** A YAML value as JSON would have it. A `${VAR}` makes text of numbers and booleans too. */
function fromLiteral(type: ParameterType, literal: Literal): unknown {
  if (type === 'long' && typeof literal === 'number' && Math.abs(literal) > Number.MAX_SAFE_INTEGER)
    throw new BadValue('a number is too long for YAML to read exactly, unless it is in quotes.');
  if (type === 'boolean' && (literal === 'true' || literal === 'false')) return literal === 'true';
  const isNumber = typeof literal === 'number' || (type === 'double' && literal !== '');
  return isNumber ? new Numeral(String(literal)) : literal;
}

/** Throws a BadValue if the declaration's own values do not fit it. */
export function declareParameter(config: ParameterConfig): Parameter {
  const { default: written, choices, min, max, isOptional, ...plain } = config;
  const json = (literal: Literal): unknown => fromLiteral(plain.type, literal);
  const read = (label: string, literal: Literal): Scalar => readScalar(plain, label, json(literal));
  const parameter: Parameter = {
    ...plain,
    fallback: isOptional ? null : undefined,
    choices: choices?.map((choice, index) => read(`choices[${index}]`, choice)),
    min: min === undefined ? undefined : read('min', min),
    max: max === undefined ? undefined : read('max', max),
  };
  if (written === undefined) return parameter;
  const given = Array.isArray(written) ? written.map(json) : json(written);
  return { ...parameter, fallback: readValue(parameter, 'default', given) };
}

function* orderFaults(parameters: readonly Parameter[], values: Values): Generator<string> {
  const scalars = new Map(Object.entries(values).filter((entry): entry is [string, Scalar] => entry[1] !== null));
  for (const { name, type, notBelow = '' } of parameters) {
    const [value, bound] = [scalars.get(name), scalars.get(notBelow)];
    if (value !== undefined && bound !== undefined && isBelow(type, value, bound))
      yield `${name} is ${shown(value)}, which is below ${notBelow} (${shown(bound)}).`;
  }
}

/** Checks what `parseExactJson` gave, fills in the defaults, and throws a UsageError that lists the faults. */
export function readParameters(kind: string, parameters: readonly Parameter[], given: unknown): Values {
  if (!isJsonObject(given))
    throw new UsageError(`the parameters are ${shown(given)}.`, 'Give a JSON object, such as {"name": "value"}.');
  const names = parameters.map(({ name }) => name);
  const written = new Map(Object.entries(given));
  const faults = [...written.keys()]
    .filter((name) => !names.includes(name))
    .slice(0, MAX_LISTED_FAULTS)
    .map((name) => `${quoted(name)} is unknown. ${names.length > 0 ? suggest(name, names) : 'This kind takes none.'}`);
  const values: Values = {};
  for (const parameter of parameters) {
    try {
      values[parameter.name] = readValue(parameter, parameter.name, written.get(parameter.name));
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      faults.push(error.message);
    }
  }
  faults.push(...orderFaults(parameters, values));
  if (faults.length > 0) throw new UsageError(`the parameters do not fit ${kind}:`, faults.join('\n'));
  return values;
}

/** Values with which to check SQL before any task has given its own. */
export function exampleValues(parameters: readonly Parameter[]): Values {
  const makeExample = ({ type, isList, fallback, choices, min, max }: Parameter): Value => {
    if (fallback !== undefined) return fallback;
    const example = choices?.[0] ?? min ?? max ?? TYPES[type].example;
    return isList ? [example] : example;
  };
  return Object.fromEntries(parameters.map((parameter) => [parameter.name, makeExample(parameter)]));
}
