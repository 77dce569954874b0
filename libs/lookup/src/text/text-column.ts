// One column of a CSV or JSON table: the type that its values have, and those values.

import { quoted } from '@tidemark/common';
import {
  BOOLEAN,
  type ColumnType,
  columnTypeOf,
  type DecimalMark,
  DOUBLE,
  decimalType,
  EventRules,
  FieldConverter,
  LONG,
  parseExact,
  plainNumber,
  STRING,
  scaled,
  TIMESTAMP,
  textAt,
  Unreadable,
  type Vector,
  vectorOf,
} from '@tidemark/formats';
import type { ColumnConfig, DeclaredType } from '@tidemark/pipeline';
import {
  createDateOrderer,
  looksNumeric,
  mayBeNumber,
  PLAIN_NUMBER,
  UNORDERED_DATE,
  type Values,
} from './spellings.ts';

const DATE = columnTypeOf({ name: 'date' });
const INSTANT: ColumnType = { ...TIMESTAMP, sql: 'TIMESTAMP WITH TIME ZONE' };
const TIME: ColumnType = { ...STRING, sql: 'TIME', kind: 'text' };
const MAX_DIGITS = 38;
const SAMPLED_ROWS = 100;
const TRUTH = /^(true|false|t|f|yes|no)$/i;
const CLOCK = /^([01]?\d|2[0-4])(:[0-5]\d)(?:(:[0-5]\d)(\.\d{1,6})?)?$/;
const DATED = /^(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4})(?<clock>[T ].+)?$/;
const OFFSET = /:.*(?:Z|[+-]\d\d(?::?\d\d)?| (?!UTC$)[A-Z]{3,5}|\/[\w-]+)$/;
/** Postgres and DuckDB write these for a range that is open. */
const ENDLESS = /^-?infinity$/i;
const ENDLESS_DAYS = 2n ** 31n - 1n;
const ENDLESS_MICROS = 2n ** 63n - 1n;

/** A value that cannot be read as its column's type. */
export class ValueError extends Error {}

export interface FoundType {
  type: ColumnType;
  /** It is not written as SQL would write it, so a query may count on having its text. */
  isRespelt?: boolean;
}

function toDeclared({ kind, sql, scale }: ColumnType): DeclaredType {
  if (kind === 'decimal') return { name: kind, precision: Number(/\d+/.exec(sql)?.[0]), scale };
  if (kind === 'boolean' || kind === 'double' || kind === 'date' || kind === 'timestamp') return { name: kind };
  return { name: kind === 'integer' ? 'long' : 'string' };
}

/** As DuckDB prints it, so that equal times have equal bytes. */
function spellClock(text: string): string | Unreadable {
  const [, hour, minute, second = ':00', fraction = ''] = CLOCK.exec(text) ?? [];
  if (hour === undefined) return new Unreadable('is not a time of day');
  return hour.padStart(2, '0') + minute + second + fraction.replace(/\.?0*$/, '');
}

function isRounded(plain: string, scale: number): boolean {
  const exact = /[.e]/i.test(plain) ? parseExact(plain) : undefined;
  return exact !== undefined && scaled(exact, scale).rest !== 0n;
}

export class TextColumn {
  mark?: DecimalMark;
  private trimmed?: string[];

  constructor(
    readonly name: string,
    private readonly field: Vector,
    /** Of each row. */
    private readonly lines: readonly number[],
  ) {}

  get values(): Values {
    return this.texts.filter(Boolean);
  }

  get isNumeric(): boolean {
    return !this.hasWords && looksNumeric(this.values);
  }

  /** From all rows, since a sample could miss the one that does not fit. An ambiguous value fails only when it is read. */
  findType(): FoundType {
    if (this.hasWords) return { type: STRING };
    const { values } = this;
    const areAll = (pattern: RegExp): boolean => values.length > 0 && values.every((text) => pattern.test(text));
    if (areAll(TRUTH)) return { type: BOOLEAN };
    if (areAll(CLOCK)) return { type: TIME };
    if (looksNumeric(values)) return { type: this.findNumberType(values), isRespelt: !areAll(PLAIN_NUMBER) };
    if (values.length === 0 || !values.every((text) => DATED.test(text) || ENDLESS.test(text))) return { type: STRING };
    const hasClock = values.some((text) => DATED.exec(text)?.groups?.clock);
    const type = !hasClock ? DATE : values.some((text) => OFFSET.test(text)) ? INSTANT : TIMESTAMP;
    const isDated = areAll(UNORDERED_DATE) || this.findFault(type) === undefined;
    return isDated ? { type, isRespelt: !areAll(/^\d{4}-/) } : { type: STRING };
  }

  /** Why the values cannot all be read as `type`, if they cannot. */
  findFault(type: ColumnType): string | undefined {
    try {
      this.read(type);
      return undefined;
    } catch (error) {
      if (error instanceof ValueError) return error.message;
      throw error;
    }
  }

  read(type: ColumnType, { type: declared = toDeclared(type), format, unit }: Partial<ColumnConfig> = {}): Vector {
    if (type.kind === 'string') return this.field;
    if (type.kind === 'text') return this.respell(spellClock);
    const { name, lines } = this;
    const config: ColumnConfig = { name, from: name, required: false, type: declared, format, unit };
    const converter = new FieldConverter(new EventRules({ columns: [config], timeColumn: -1, zone: 'UTC' }));
    const endless: number[] = [];
    const isTime = type.kind === 'date' || type.kind === 'timestamp';
    const vector = converter.convert(this.spellPlainly(type, format), 'text', 0, lines.length, (row, reason) => {
      if (!isTime || !ENDLESS.test(this.texts[row])) throw new ValueError(`line ${lines[row]}: ${reason}`);
      endless.push(row);
    });
    const end = type.kind === 'date' ? ENDLESS_DAYS : ENDLESS_MICROS;
    for (const row of endless) {
      vector.words.set(new Int32Array(BigInt64Array.of(this.texts[row].startsWith('-') ? -end : end).buffer), row * 2);
      vector.nulls[row] = 0;
    }
    return vector;
  }

  /** One of the first values fits no type but text, so a large table need not be made into strings. */
  private get hasWords(): boolean {
    const { field } = this;
    const fitsSomeType = (text: string): boolean =>
      text === '' || mayBeNumber(text) || [TRUTH, CLOCK, DATED, ENDLESS].some((pattern) => pattern.test(text));
    return this.lines
      .slice(0, SAMPLED_ROWS)
      .some((_, row) => field.nulls[row] === 0 && !fitsSomeType(textAt(field, row).trim()));
  }

  private get texts(): readonly string[] {
    const { field } = this;
    this.trimmed ??= this.lines.map((_, row) => (field.nulls[row] === 0 ? textAt(field, row).trim() : ''));
    return this.trimmed;
  }

  private findNumberType(values: Values): ColumnType {
    const plain = values.map((text) => plainNumber(text, this.mark));
    const whole = plain.filter((text) => typeof text === 'string').filter((text) => /^-?\d+$/.test(text));
    if (whole.length < plain.length || whole.some((text) => text.length > MAX_DIGITS)) return DOUBLE;
    const fitsLong = (text: string): boolean => text.length < 19 || BigInt.asIntN(64, BigInt(text)) === BigInt(text);
    return whole.every(fitsLong) ? LONG : decimalType(MAX_DIGITS, 0);
  }

  private spellPlainly({ kind, sql, scale }: ColumnType, format: string | undefined): Vector {
    if (kind === 'boolean' || kind === 'json' || format !== undefined) return this.field;
    if (kind === 'date' || kind === 'timestamp') {
      const order = createDateOrderer(this.texts);
      return order ? this.respell(order) : this.field;
    }
    return this.respell((text, row) => {
      const plain = plainNumber(text, this.mark);
      if (kind === 'double' || plain instanceof Unreadable || !isRounded(plain, scale)) return plain;
      throw new ValueError(`line ${this.lines[row]}: ${this.name} holds ${plain}, which ${sql} would round`);
    });
  }

  private respell(change: (text: string, row: number) => string | Unreadable): Vector {
    const texts = this.texts.map((text, row) => {
      const changed = text === '' ? null : change(text, row);
      if (changed instanceof Unreadable)
        throw new ValueError(`line ${this.lines[row]}: ${this.name}: ${quoted(text)} ${changed.reason}`);
      return changed;
    });
    return vectorOf('bytes', texts);
  }
}
