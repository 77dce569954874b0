// The functions of regular expressions, where all arguments but the text are constants.

import { type BoundExpression, NotCompiled, type ValueType } from '../bound.ts';
import { type Code, DECLINE, rangeOf, type Slot } from '../code.ts';
import type { CallEmitter } from '../emitter.ts';
import { GAVE_UP, MATCHED, Matcher, type Replacement } from './matcher.ts';
import { canBeEmpty, type Pattern, PatternParser } from './parse.ts';
import { assemble } from './program.ts';

/** `constants` are the arguments after the text. */
type RegexpEmitter = (code: Code, type: ValueType, text: Slot, constants: string[]) => Slot;

interface Parsed {
  pattern: Pattern;
  groupCount: number;
}

function readConstant({ value }: BoundExpression): string {
  if (!value || value.is_null || value.value instanceof Object)
    throw new NotCompiled('a regular expression whose arguments are not plain constants');
  return String(value.value);
}

function parse(source: string, options = ''): Parsed {
  if (/[^gis]/.test(options)) throw new NotCompiled('the options of a regular expression');
  const parser = new PatternParser(source, {
    ignoresCase: options.includes('i'),
    dotTakesNewline: options.includes('s'),
  });
  return { pattern: parser.parse(), groupCount: parser.groupCount };
}

function checkGroup(number: number, { groupCount }: Parsed): number {
  if (!(number >= 0 && number <= groupCount)) throw new NotCompiled('a group that the regular expression lacks');
  return number;
}

function parseReplacement(text: string, parsed: Parsed): Replacement {
  return text
    .split(/(\\.?)/s)
    .filter((piece) => piece !== '')
    .map((piece) => {
      if (!piece.startsWith('\\')) return new TextEncoder().encode(piece);
      return piece === '\\\\' ? Uint8Array.of(0x5c) : checkGroup(Number.parseInt(piece.slice(1), 10), parsed);
    });
}

function addMatcher(code: Code, { pattern, groupCount }: Parsed): string {
  return code.constant(new Matcher(assemble(pattern), groupCount));
}

/** The statements that set `outcome`, and decline the row if the matcher gives up. */
function writeSearch(matcher: string, text: Slot): string {
  return `const outcome = ${matcher}.search(${rangeOf(text)}); if (outcome === ${GAVE_UP}) ${DECLINE}`;
}

function testing(widen: (pattern: Pattern) => Pattern): RegexpEmitter {
  return (code, type, text, [source, options]) => {
    const { pattern, groupCount } = parse(source, options);
    const matcher = addMatcher(code, { pattern: widen(pattern), groupCount });
    return code.number(type, [text], `outcome === ${MATCHED}`, writeSearch(matcher, text));
  };
}

/** Without a match every bound is 0, which gives the empty text that DuckDB does. */
const extract: RegexpEmitter = (code, type, text, [source, group = '0', options]) => {
  const parsed = parse(source, options);
  const bound = checkGroup(Number.parseInt(group, 10), parsed) * 2;
  const matcher = addMatcher(code, parsed);
  return code.strict(
    type,
    [text],
    ({ value, start, end }) => `${writeSearch(matcher, text)}
    ${value} = ${text.value}; ${start} = ${matcher}.bounds[${bound}]; ${end} = ${matcher}.bounds[${bound + 1}];`,
  );
};

const replace: RegexpEmitter = (code, type, text, [source, rewrite, options = '']) => {
  const parsed = parse(source, options);
  const isGlobal = options.includes('g');
  if (isGlobal && canBeEmpty(parsed.pattern)) throw new NotCompiled('a global pattern that matches empty text');
  const [matcher, replacement] = [addMatcher(code, parsed), code.constant(parseReplacement(rewrite, parsed))];
  return code.text(
    type,
    [text],
    (buffer) => `if (!${matcher}.appendReplaced(${buffer}, ${rangeOf(text)}, ${replacement}, ${isGlobal})) ${DECLINE}`,
  );
};

const EMITTERS = new Map<string, RegexpEmitter>([
  ['regexp_matches', testing((pattern) => pattern)],
  ['regexp_full_match', testing((part) => ({ kind: 'sequence', parts: [{ kind: 'begin' }, part, { kind: 'end' }] }))],
  ['regexp_extract', extract],
  ['regexp_replace', replace],
]);

export const emitRegexp: CallEmitter = (code, type, { name = '', children = [] }, emit) =>
  EMITTERS.get(name)?.(code, type, emit(children[0]), children.slice(1).map(readConstant));
