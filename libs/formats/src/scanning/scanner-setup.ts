// Describes a schema to the scanners. It reaches them as tables, never as code.

import type { ColumnConfig } from '@tidemark/pipeline';
import { BLOCK_PADDING_BYTES, type CsvLayout, type Layout, type LogLayout } from '../block.ts';
import { columnTypeOf } from '../frames/column-type.ts';
import { bytesAt, WORDS_PER_VALUE } from '../frames/vector.ts';
import { vectorOf } from '../frames/vector-builder.ts';
import { listPaths } from '../json/paths.ts';
import { type EventRules, foldedName } from '../values/event-rules.ts';
import { Unreadable } from '../values/numbers.ts';
import { EPOCH_SCALES } from '../values/timestamps.ts';
import type { ScannerExports, ScannerModule } from './module.ts';
import { compileTimeFormat } from './time-format.ts';

const KINDS = ['string', 'long', 'double', 'boolean', 'decimal', 'timestamp', 'other', 'date'];
/** The types stored as JSON that the JSON scanner reads. */
export const SCANNED_NESTINGS = ['JSON', 'VARCHAR[]', 'BIGINT[]'];
const NESTINGS = ['none', ...SCANNED_NESTINGS, 'other'];
const DECIMAL_MARKS = ['.', ',', 'either'];

/** A key that the schema wants: for the values of `columns`, or for the `members` of the object that it holds. */
interface WantedKey {
  columns: number[];
  members: Map<string, WantedKey>;
}

function defineNestedColumn(exports: ScannerExports, sqlType: string, isRequired: boolean): number {
  const column = exports.defineColumn(KINDS.indexOf('string'), isRequired, 0, 0);
  exports.defineNesting(column, NESTINGS.indexOf(NESTINGS.includes(sqlType) ? sqlType : 'other'));
  return column;
}

/** Returns the address of a copy in the module's memory. */
function copyIn(module: ScannerModule, bytes: Uint8Array): number {
  const address = module.exports.allocate(bytes.length + BLOCK_PADDING_BYTES);
  module.bytes.set(bytes, address);
  return address;
}

function defineFormatted(module: ScannerModule, kind: string, format: string, isRequired: boolean): number {
  const compiled = compileTimeFormat(format, kind === 'date');
  const column = module.exports.defineColumn(KINDS.indexOf(compiled ? kind : 'other'), isRequired, 0, 0);
  if (compiled) module.exports.defineFormat(column, copyIn(module, compiled));
  return column;
}

function defineColumn(module: ScannerModule, { type, format, unit }: ColumnConfig, isRequired: boolean): number {
  const { exports } = module;
  if (type.name === 'json' || type.name === 'list')
    return defineNestedColumn(exports, columnTypeOf(type).sql, isRequired);
  if (format !== undefined) return defineFormatted(module, type.name, format, isRequired);
  const kind = KINDS.indexOf(type.name);
  if (type.name === 'decimal') return exports.defineColumn(kind, isRequired, type.precision, type.scale);
  return exports.defineColumn(kind, isRequired, 0, unit ? EPOCH_SCALES[unit] : exports.AUTO_SCALE.value);
}

function wantedKeys(configs: readonly ColumnConfig[], columns: readonly number[]): WantedKey {
  const root: WantedKey = { columns: [], members: new Map() };
  const descend = (parent: WantedKey, name: string): WantedKey => {
    const key = parent.members.get(name) ?? { columns: [], members: new Map() };
    parent.members.set(name, key);
    return key;
  };
  for (const [index, { from }] of configs.entries())
    for (const path of listPaths(from)) path.reduce(descend, root).columns.push(columns[index]);
  return root;
}

function defineMembers(module: ScannerModule, parent: number, { members }: WantedKey): void {
  const { exports } = module;
  const hasTwins = new Set([...members.keys()].map(foldedName)).size < members.size;
  const define = (name: string, isAlias: boolean): number => {
    const text = Buffer.from(JSON.stringify(name).slice(1, -1));
    return exports.defineKey(parent, copyIn(module, text), text.length, isAlias, hasTwins);
  };
  for (const [name, wanted] of members) {
    if (foldedName(name) !== name) define(foldedName(name), true);
    const key = define(name, false);
    for (const column of wanted.columns) exports.readKeyInto(key, column);
    defineMembers(module, key, wanted);
  }
}

function defineFields(exports: ScannerExports, layout: CsvLayout | LogLayout, columns: readonly number[]): void {
  if (layout.type === 'csv') {
    exports.defineFields(layout.fieldCount);
    exports.defineCsv(layout.delimiter, DECIMAL_MARKS.indexOf(layout.decimalMark ?? '.'), layout.isPadded ?? false);
  } else {
    exports.defineFields(layout.names.length + 1);
    exports.defineDateField(layout.joined?.[0] ?? -1);
  }
  for (const [index, field] of layout.fields.entries()) if (field >= 0) exports.readFieldInto(field, columns[index]);
}

/** A column whose default cannot be read counts as required, which leaves the rejection to the general decoder. */
function defineColumnWithDefault(
  module: ScannerModule,
  rules: EventRules,
  index: number,
  text?: string | null,
): number {
  const { exports } = module;
  const config = rules.schema.columns[index];
  const value = typeof text === 'string' ? rules.parse(index, text) : null;
  const column = defineColumn(module, config, rules.isRequired(index) || value instanceof Unreadable);
  if (value === null || value instanceof Unreadable) return column;
  const vector = vectorOf(columnTypeOf(config.type).storage, [value]);
  const sizeBytes = WORDS_PER_VALUE[vector.storage] * 4;
  const stored = sizeBytes === 0 ? bytesAt(vector, 0) : new Uint8Array(vector.words.buffer, 0, sizeBytes);
  exports.defineDefault(column, copyIn(module, stored), stored.length);
  return column;
}

/** Replaces whatever the module was set up for, and returns the address of each column. */
export function setUp(module: ScannerModule, rules: EventRules, layout: Layout): number[] {
  const { exports } = module;
  const configs = rules.schema.columns;
  exports.forgetColumns();
  // The scanner takes only rows that have all their fields.
  const hasField = (index: number): boolean => 'fields' in layout && layout.fields[index] >= 0;
  const columns = configs.map((_, index) =>
    defineColumnWithDefault(module, rules, index, hasField(index) ? undefined : layout.defaults?.[index]),
  );
  if ('fields' in layout) defineFields(exports, layout, columns);
  else if (layout.type !== 'text') {
    const hasNestedNames = configs.some(({ from }) => from.includes('.'));
    defineMembers(module, exports.defineRoot(hasNestedNames, layout.decimalMark === ','), wantedKeys(configs, columns));
  }
  return columns;
}
