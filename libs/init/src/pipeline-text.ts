// Writes the commented pipeline file for a sample.

import { MICROS_PER_DAY, MICROS_PER_MS, MICROS_PER_SECOND, printable, quoted } from '@tidemark/common';
import type { FormatConfig } from '@tidemark/pipeline';
import { quoteName } from '@tidemark/sql';
import type { InferredColumn } from './columns.ts';

const STEPS = [
  ['1s', 1],
  ['10s', 10],
  ['1m', 60],
  ['5m', 300],
  ['1h', 3600],
  ['1d', 86_400],
  ['7d', 604_800],
  ['30d', 2_592_000],
] as const;
const INTERVALS = { s: 'SECOND', m: 'MINUTE', h: 'HOUR', d: 'DAY' };
const WINDOWS_IN_SAMPLE = 20;
const MIN_WATERMARK_SECONDS = 10;

export interface Draft {
  name: string;
  /** From the pipeline file. */
  path: string;
  format: FormatConfig;
  columns: readonly InferredColumn[];
  /** DuckDB's keywords, in lower case. */
  keywords: ReadonlySet<string>;
  nowMs: number;
}

/** A key, or a word that YAML cannot take for anything but text. */
const isPlainWord = (text: string): boolean =>
  /^[\p{L}_][\p{L}\p{N}_./-]*$/u.test(text) && !/^(true|false|null)$/i.test(text);

function yamlText(text: string): string {
  return isPlainWord(text) ? text : printable(JSON.stringify(text)).replaceAll('${', () => '$${');
}

function stepAtLeast(seconds: number): string {
  return (STEPS.find(([, length]) => length >= seconds) ?? STEPS[STEPS.length - 1])[0];
}

/** Of the times that every record has and that lie in the past, the one that is named most like an event's. */
export function chooseTimeColumn({ columns, nowMs }: Pick<Draft, 'columns' | 'nowMs'>): InferredColumn | undefined {
  const isUsable = ({ micros = [], values }: InferredColumn): boolean =>
    micros.filter((time) => time <= (nowMs + 3_600_000) * MICROS_PER_MS).length > values.length * 0.85;
  const rank = ({ name }: InferredColumn): number =>
    /event|^(ts|time|timestamp)$/i.test(name) ? 0 : /updated|expir|ingest/i.test(name) ? 2 : 1;
  return columns
    .filter((column) => isUsable(column) && !/birth|^dob$/i.test(column.name))
    .sort((a, b) => rank(a) - rank(b))[0];
}

const holdsOnlyDays = (micros: readonly number[]): boolean => micros.every((time) => time % MICROS_PER_DAY === 0);

function chooseTiming(micros: readonly number[]): { watermark: string; interval: string } {
  let [latest, disorder] = [Number.NEGATIVE_INFINITY, 0];
  for (const time of micros) {
    latest = Math.max(latest, time);
    disorder = Math.max(disorder, latest - time);
  }
  const shortestSeconds = holdsOnlyDays(micros) ? MICROS_PER_DAY / MICROS_PER_SECOND : MIN_WATERMARK_SECONDS;
  const size = stepAtLeast(
    Math.max(shortestSeconds, (latest - Math.min(...micros)) / MICROS_PER_SECOND / WINDOWS_IN_SAMPLE),
  );
  const interval = size.replace(/[smhd]$/, (unit) => ` ${Reflect.get(INTERVALS, unit)}`);
  return { watermark: stepAtLeast(Math.max(MIN_WATERMARK_SECONDS, disorder / MICROS_PER_SECOND)), interval };
}

function sourceLines({ path, format }: Draft): string[] {
  const { type, header, delimiter, encoding } = format;
  return [
    'source:',
    '  type: files',
    `  path: ${yamlText(path)} # or a folder, which is watched for new files`,
    `  format: ${type === 'json' ? 'jsonl' : type}`,
    ...(header
      ? []
      : [
          '  header: false # the schema lists the fields in their order, so rename them freely',
          `  delimiter: ${JSON.stringify(delimiter)}`,
        ]),
    ...(encoding ? [`  encoding: ${yamlText(encoding)}`] : []),
  ];
}

function columnLine({ name, from, type, format, doubt, values }: InferredColumn): string {
  const written = type.includes(',') ? `"${type}"` : type;
  const keys = [
    ...(from === name ? [] : [`from: ${yamlText(from)}`]),
    ...(format ? [`format: ${yamlText(format)}`] : []),
  ];
  const example = values.find((value) => value?.trim());
  const comment = doubt ? ` # Check: ${doubt}` : example ? ` # such as ${quoted(example, 40)}` : '';
  return `  ${yamlText(name)}: ${keys.length > 0 ? `{ type: ${written}, ${keys.join(', ')} }` : written}${comment}`;
}

function queryLines({ columns, keywords }: Draft, interval: string | undefined): string[] {
  const sqlName = ({ name }: InferredColumn): string => (keywords.has(name.toLowerCase()) ? quoteName(name) : name);
  const countDistinct = ({ values }: InferredColumn): number => new Set(values).size;
  const labels = columns.filter(
    (column) => (column.type === 'string' || /id$/i.test(column.name)) && !column.doubt && countDistinct(column) > 1,
  );
  const who = labels.find(
    ({ name }) => /user|visitor|customer|device|client|account|^uid$|^ip$/i.test(name) && !/agent/i.test(name),
  );
  const what = labels.find((column) => column !== who && countDistinct(column) <= column.values.length / 2) ?? who;
  const [window, from] = interval ? ['window_start, ', `tumble(events, INTERVAL ${interval})`] : ['', 'events'];
  const count = columns.some(({ name }) => name.toLowerCase() === 'events') ? 'event_count' : 'events';
  const lines = [
    `  # ${interval ? 'Each window is printed once, when it is sealed' : 'A running total'}. Add \`sinks\` to write Parquet, Postgres or Redis.`,
    '  totals:',
    '    sql: |',
    `      SELECT ${window}count(*) AS ${count}${who ? `, approx_count_distinct(${sqlName(who)}) AS uniques` : ''}`,
    `      FROM ${from}${interval ? ' GROUP BY ALL' : ''}`,
  ];
  if (!what) return lines;
  return [
    ...lines,
    '  top:',
    '    sql: |',
    `      SELECT ${window}${sqlName(what)}, count(*) AS ${count}`,
    `      FROM ${from} GROUP BY ALL ORDER BY ${count} DESC LIMIT 5`,
  ];
}

export function pipelineText(draft: Draft): string {
  const time = chooseTimeColumn(draft);
  const timing = time?.micros && chooseTiming(time.micros);
  const timeLines =
    time && timing
      ? [
          'time:',
          `  column: ${yamlText(time.name)}${holdsOnlyDays(time.micros ?? []) ? ' # Check: it holds days, with no time of day.' : ''}`,
          `  watermark: ${timing.watermark} # how long a window waits for events that come out of order`,
          '  # zone: Europe/Berlin # of times written without one; the default is UTC',
        ]
      : [
          '# No column could be taken for event time. For windows, make one a timestamp, and add:',
          '# time: { column: event_time, watermark: 5m }',
        ];
  const sections = [
    [`name: ${yamlText(draft.name)}`],
    sourceLines(draft),
    [
      "# Types are guesses from the file's first records. A record that does not fit is kept as a dead letter.",
      'schema:',
      ...draft.columns.map(columnLine),
    ],
    timeLines,
    ["# DuckDB's SQL, over the table `events`.", 'queries:', ...queryLines(draft, timing?.interval)],
  ];
  return `${sections.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}
