import type { CsvLayout } from '../block.ts';
import { compileScanner, DECLINE, readValueCode, type Scanner } from '../scanner.ts';
import type { EventRules } from '../values/event-rules.ts';
import { DECLINED } from '../values/fast-readers.ts';

/** Copies a field into a vector's text. Declines what needs the general rules: padded quotes and quoted newlines. */
function readField(
  bytes: Uint8Array,
  start: number,
  delimiter: number,
  out: DataView,
  offsets: Int32Array,
  row: number,
): number {
  let written = offsets[row];
  let at = start;
  if (bytes[at] === 34) {
    for (at++; bytes[at] !== 34 || bytes[++at] === 34; at++) {
      if (bytes[at] === 10) return DECLINED;
      out.setUint8(written++, bytes[at]);
    }
  } else {
    for (let byte = bytes[at]; byte !== delimiter && byte !== 10 && byte !== 13; byte = bytes[++at]) {
      if (byte === 34) return DECLINED;
      out.setUint8(written++, byte);
    }
  }
  offsets[row + 1] = written;
  return at;
}

function skipField(bytes: Uint8Array, start: number, delimiter: number): number {
  let at = start;
  if (bytes[at] === 34) {
    for (at++; bytes[at] !== 34 || bytes[++at] === 34; at++) if (bytes[at] === 10) return DECLINED;
    return at;
  }
  for (let byte = bytes[at]; byte !== delimiter && byte !== 10 && byte !== 13; byte = bytes[++at]) {
    if (byte === 34) return DECLINED;
  }
  return at;
}

function columnCode(rules: EventRules, column: number, delimiter: number): string {
  if (rules.schema.columns[column].type.name === 'string') {
    return `at = readField(bytes, fieldStart, ${delimiter}, text${column}, offsets${column}, row);
      if (at < 0) ${DECLINE}
      has${column} = offsets${column}[row + 1] > offsets${column}[row];`;
  }
  // A value must fill its field: a reader alone could run on through a delimiter such as a space or a dot.
  return `{
    const fieldEnd = skipField(bytes, fieldStart, ${delimiter});
    if (fieldEnd < 0) ${DECLINE}
    const quotes = bytes[fieldStart] === 34 ? 1 : 0;
    if (fieldEnd - fieldStart > 2 * quotes) {
      at = fieldStart + quotes;
      ${readValueCode(rules, column)}
      if (at !== fieldEnd - quotes) ${DECLINE}
      has${column} = true;
    }
    at = fieldEnd;
  }`;
}

/** A scanner for CSV rows that have exactly the header's fields. */
export function compileCsvScanner(rules: EventRules, { delimiter, fields, fieldCount }: CsvLayout): Scanner {
  const columns = fields.map((_, column) => column);
  const fieldCodes = Array.from({ length: fieldCount }, (_, field) => {
    const reads = columns
      .filter((column) => fields[column] === field)
      .map((column) => columnCode(rules, column, delimiter));
    const skip = `at = skipField(bytes, fieldStart, ${delimiter}); if (at < 0) ${DECLINE}`;
    return `{ const fieldStart = at; ${reads.length > 0 ? reads.join('\n') : skip} }`;
  });
  const recordCode = `
    ${fieldCodes.join(`if (bytes[at++] !== ${delimiter}) ${DECLINE}\n`)}
    if (bytes[at] === 13) at++;
    if (bytes[at] !== 10 || !(${columns.map((column) => `has${column}`).join(' || ')})) ${DECLINE}`;
  return compileScanner(rules, recordCode, { readField, skipField });
}
