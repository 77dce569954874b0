// Reads the everyday part of RE2's syntax, which is DuckDB's. DuckDB has already found the pattern valid.

import { NotCompiled } from '../bound.ts';

export type Pattern =
  /** `members` has 1 for each ASCII byte that matches. A `literal` is the only character that does, ASCII or not. */
  | { kind: 'set'; members: Uint8Array; literal?: number }
  | { kind: 'begin' | 'end' }
  | { kind: 'sequence' | 'choice'; parts: Pattern[] }
  | { kind: 'group'; number: number; part: Pattern }
  | { kind: 'repeat'; min: number; max: number; isLazy: boolean; part: Pattern };

export interface PatternFlags {
  ignoresCase: boolean;
  dotTakesNewline: boolean;
}

export const ASCII_BYTES = 128;
const CASE_DISTANCE = 32;
const NAMED_SETS: Readonly<Record<string, RegExp>> = {
  d: /\d/,
  D: /\D/,
  w: /\w/,
  W: /\W/,
  s: /[\t\n\f\r ]/,
  S: /[^\t\n\f\r ]/,
};
const CONTROLS: Readonly<Record<string, string>> = { t: '\t', n: '\n', r: '\r' };
const REPEAT = /^(?:([*+?])|\{(0|[1-9]\d*)(,(0|[1-9]\d*)?)?\})(\?)?/;

type Test = (character: string) => boolean;

function refuse(): never {
  throw new NotCompiled('the syntax of a regular expression');
}

export function canBeEmpty(pattern: Pattern): boolean {
  if (pattern.kind === 'sequence') return pattern.parts.every(canBeEmpty);
  if (pattern.kind === 'choice') return pattern.parts.some(canBeEmpty);
  if (pattern.kind === 'repeat') return pattern.min === 0 || canBeEmpty(pattern.part);
  return pattern.kind === 'group' ? canBeEmpty(pattern.part) : pattern.kind !== 'set';
}

export class PatternParser {
  groupCount = 0;
  private rest: string;
  private readonly flags: PatternFlags;
  private readonly hasChoice: boolean;

  constructor(source: string, flags: PatternFlags) {
    if (Buffer.byteLength(source) !== source.length) refuse();
    this.rest = source;
    this.hasChoice = source.includes('|');
    this.flags = { ...flags, ignoresCase: this.skip('(?i)') || flags.ignoresCase };
  }

  /** Reads to the end of the pattern, or of the group that it is in. */
  parse(): Pattern {
    const parts = [this.readSequence()];
    while (this.skip('|')) parts.push(this.readSequence());
    return parts.length === 1 ? parts[0] : { kind: 'choice', parts };
  }

  private readSequence(): Pattern {
    const parts: Pattern[] = [];
    while (/^[^|)]/.test(this.rest)) parts.push(this.readRepeat(this.readAtom()));
    return parts.length === 1 ? parts[0] : { kind: 'sequence', parts };
  }

  private readRepeat(part: Pattern): Pattern {
    const [text, sign, least, comma, most, lazy] = REPEAT.exec(this.rest) ?? [];
    if (!text) return part;
    // Engines differ on a round that takes no text.
    if (canBeEmpty(part)) refuse();
    this.skip(text);
    const min = sign ? Number(sign === '+') : Number(least);
    const max = sign === '?' ? 1 : sign || comma === ',' ? Number.POSITIVE_INFINITY : Number(most ?? least);
    return { kind: 'repeat', min, max, isLazy: lazy !== undefined, part };
  }

  private readAtom(): Pattern {
    if (this.skip('^')) return { kind: 'begin' };
    if (this.skip('$')) return { kind: 'end' };
    if (this.skip('(')) return this.readGroup();
    if (this.skip('[')) return this.readSet();
    if (this.skip('.')) return this.makeSet((character) => character !== '\n' || this.flags.dotTakesNewline);
    if (/^[*+?{]/.test(this.rest)) refuse();
    const named = this.readNamedSet();
    if (named) return this.makeSet(named);
    const literal = this.readCharacter();
    const isFolded = this.flags.ignoresCase && /[a-z]/i.test(literal);
    return {
      ...this.makeSet((character) => character === literal),
      literal: isFolded ? undefined : literal.charCodeAt(0),
    };
  }

  private readGroup(): Pattern {
    const number = this.skip('?:') ? undefined : ++this.groupCount;
    const part = this.parse();
    this.skip(')');
    return number ? { kind: 'group', number, part } : part;
  }

  private readSet(): Pattern {
    const isNegated = this.skip('^');
    const tests: Test[] = [];
    do {
      if (this.rest.startsWith('[:')) refuse();
      tests.push(this.readNamedSet() ?? this.readRange());
    } while (!this.skip(']'));
    const set = this.makeSet((character) => tests.some((test) => test(character)), isNegated);
    // RE2 merges `a|[aA]` into `a`. That is a fault, but every row must get the same answer, whoever computes it.
    const [first, last] = [set.members.indexOf(1), set.members.lastIndexOf(1)];
    if (this.hasChoice && last === first + CASE_DISTANCE && set.members.indexOf(1, first + 1) === last) refuse();
    return set;
  }

  private readRange(): Test {
    const first = this.readCharacter();
    const last = /^-[^\]]/.test(this.rest) && this.skip('-') ? this.readCharacter() : first;
    return (character) => character >= first && character <= last;
  }

  private readNamedSet(): Test | undefined {
    const named = this.rest[0] === '\\' ? NAMED_SETS[this.rest[1]] : undefined;
    if (named) this.rest = this.rest.slice(2);
    return named && ((character) => named.test(character));
  }

  private readCharacter(): string {
    const isEscaped = this.skip('\\');
    const character = this.rest[0] ?? refuse();
    this.skip(character);
    return isEscaped && /[a-z\d]/i.test(character) ? (CONTROLS[character] ?? refuse()) : character;
  }

  private makeSet(test: Test, isNegated = false): Pattern & { kind: 'set' } {
    const members = new Uint8Array(ASCII_BYTES).map((_, byte) => {
      const character = String.fromCharCode(byte);
      const spellings = this.flags.ignoresCase ? [character.toLowerCase(), character.toUpperCase()] : [character];
      return Number(spellings.some(test) !== isNegated);
    });
    return { kind: 'set', members };
  }

  private skip(text: string): boolean {
    const isThere = this.rest.startsWith(text);
    if (isThere) this.rest = this.rest.slice(text.length);
    return isThere;
  }
}
