// Gives each field the narrowest type under which the decoders take its values.

import { allRows, int64AsNumber } from '@tidemark/formats';
import type { ColumnConfig, FormatConfig } from '@tidemark/pipeline';
import type { Decoded } from './decode-bytes.ts';
import { decodeBytes, plainColumn } from './decode-bytes.ts';
import type { Field, Sample } from './sample.ts';

const MAX_TRIED_VALUES = 300;
/** A few bad times should not cost a pipeline its event time. They become dead letters. */
const MIN_TIME_SHARE = 0.9;
const TIME_NAME = /time|date|(^|[^a-z])(ts|at)$|[a-z](Ts|At)$/;
/** The years 2001 to 2033, in seconds and in each finer unit. */
const EPOCH = /^1\d{9}(\d{3}){0,3}(\.\d+)?$/;
const RESERVED = /^(window_start|window_end|_position|_watermark|__.*)$/i;

export interface InferredColumn {
  name: string;
  from: string;
  type: string;
  format?: string;
  /** What the user should decide, since the sample cannot. */
  doubt?: string;
  values: Field['values'];
  /** Of a timestamp: those that could be read, in the order of the file. */
  micros?: number[];
}

type Typing = Pick<InferredColumn, 'type' | 'format' | 'doubt' | 'micros'>;

/** Values are tried in a file of the sample's own kind, since a CSV's delimiter bears on what a comma means. */
function attempt(
  values: readonly string[],
  { type, delimiter = ',' }: FormatConfig,
  column: Partial<ColumnConfig>,
): Promise<Decoded> {
  const lines =
    type === 'csv'
      ? [`v${delimiter}w`, ...values.map((value) => `"${value.replaceAll('"', '""')}"${delimiter}w`)]
      : values.map((v) => JSON.stringify({ v }));
  const format =
    type === 'csv' ? ({ type, header: true, delimiter } as const) : ({ type: 'json', header: true } as const);
  return decodeBytes(Buffer.from(`${lines.join('\n')}\n`), format, [
    { ...plainColumn('v', { name: 'string' }), ...column },
  ]);
}

async function asTimes(values: readonly string[], source: FormatConfig, format?: string): Promise<Typing | undefined> {
  const { rows } = await attempt(values, source, { type: { name: 'timestamp' }, format });
  // Under a format, one misfit is what tells day from month.
  if (rows.rowCount < values.length * (format ? 1 : MIN_TIME_SHARE)) return undefined;
  return {
    type: 'timestamp',
    format,
    micros: Array.from(allRows(rows.rowCount), (row) => int64AsNumber(rows.vectors[0].words, row)),
  };
}

/** The ways to read a date such as 03/04/2025 14:05. */
function formatsLike(value: string): string[] {
  const [, mark, year, rest] = /^\d{1,2}([/.-])\d{1,2}\1(\d{4}|\d\d)\b(.*)$/.exec(value) ?? [];
  if (!mark) return [];
  const clock = rest.replace(
    /\d{1,2}:\d\d(:\d\d)?(\.\d+)?( ?[ap]m)?/i,
    (_, seconds, fraction, half) =>
      `${half ? '%I' : '%H'}:%M${seconds ? ':%S' : ''}${fraction ? '.%f' : ''}${half?.replace(/[ap]m/i, '%p') ?? ''}`,
  );
  if (/%[^HIMSfp]|%$/.test(clock)) return [];
  return [
    ['%d', '%m'],
    ['%m', '%d'],
  ].map((order) => [...order, year.length === 4 ? '%Y' : '%y'].join(mark) + clock);
}

async function typingOfDates(values: readonly string[], source: FormatConfig): Promise<Typing | undefined> {
  const fitting: Typing[] = [];
  for (const format of formatsLike(values[0]))
    fitting.push(...[await asTimes(values, source, format)].flatMap((typing) => typing ?? []));
  if (fitting.length < 2) return fitting[0];
  const choices = fitting.map(({ format }) => `{ type: timestamp, format: "${format}" }`);
  return { type: 'string', doubt: `its dates could have the day or the month first. Write ${choices.join(' or ')}.` };
}

async function inferTyping({ from, values: all, type }: Field, source: FormatConfig): Promise<Typing> {
  const values = all.flatMap((value) => value?.trim() || []);
  if (values.length === 0)
    return { type: type ?? 'string', doubt: type ? undefined : 'it is empty in the sample, so its type is a guess.' };
  if (type) return (type === 'timestamp' && (await asTimes(values, source))) || { type };
  const distinct = [...new Set(values)];
  const tried = [
    ...distinct.slice(0, MAX_TRIED_VALUES),
    ...distinct.filter((value) => !/^-?\d{1,18}$/.test(value)).slice(0, MAX_TRIED_VALUES),
  ];
  const fits = async (name: 'long' | 'double'): Promise<boolean> =>
    (await attempt(tried, source, { type: { name } })).rejected.length === 0;
  if (distinct.every((value) => /^(true|false)$/i.test(value))) return { type: 'boolean' };
  const looksNumeric = distinct.every((value) => /^[+-]?[\d.,]+(e[+-]?\d+)?$/i.test(value));
  const mayBeTime =
    !looksNumeric ||
    distinct.some((value) => /\..*\./.test(value)) ||
    (distinct.every((value) => EPOCH.test(value)) &&
      (TIME_NAME.test(from) || /time|date/i.test(from) || !source.header));
  const time = mayBeTime && ((await asTimes(values, source)) ?? (await typingOfDates(values, source)));
  if (time) return time;
  // A number would lose the zeros of a postcode, the plus of a telephone number, or the last digits of a long id.
  if (distinct.some((value) => /^(0\d|\+|-?\d{20})/.test(value))) return { type: 'string' };
  if (distinct.every((value) => /^-?\d+$/.test(value))) return { type: (await fits('long')) ? 'long' : 'string' };
  if (await fits('double')) return { type: 'double' };
  return {
    type: 'string',
    doubt:
      looksNumeric && distinct.some((value) => value.includes(','))
        ? 'it may hold numbers, but what their commas mean is not clear.'
        : undefined,
  };
}

/** Names that SQL and the pipeline file take without trouble, and that differ by more than case. */
function namesFor(fields: readonly Field[]): string[] {
  const taken = new Set<string>();
  return fields.map(({ from }) => {
    const plain = from
      .replace(/[^\p{L}\p{N}_]+/gu, ' ')
      .trim()
      .replaceAll(' ', '_');
    const base = plain === '' || RESERVED.test(plain) || /^\p{N}/u.test(plain) ? `field_${plain}` : plain;
    let name = base;
    for (let copy = 2; taken.has(name.toLowerCase()); copy++) name = `${base}_${copy}`;
    taken.add(name.toLowerCase());
    return name;
  });
}

export async function inferColumns({ format, fields }: Sample): Promise<InferredColumn[]> {
  const names = namesFor(fields);
  const columns: InferredColumn[] = [];
  for (const [index, field] of fields.entries())
    columns.push({ name: names[index], from: field.from, values: field.values, ...(await inferTyping(field, format)) });
  return columns;
}
