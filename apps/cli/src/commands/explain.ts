import { counted, formatDuration, formatSize, MICROS_PER_MS, printable } from '@tidemark/common';
import { isGrouped, isIncremental, keepsLeaders } from '@tidemark/engine';
import { loadPlan } from '@tidemark/loader';
import type { StreamConfig } from '@tidemark/pipeline';
import { isBlocklistName, isSingleFile, type SinkConfig } from '@tidemark/pipeline';
import { feedOf, labelOf } from '@tidemark/sinks';
import type { PipelinePlan, QueryPlan, RowExpression, RowStep, WindowPlan } from '@tidemark/sql';
import { rowExpressionsOf } from '@tidemark/sql';
import { sourceLabel } from '../run-source.ts';
import { shownPath } from '../terminal/shown-path.ts';
import type { Terminal } from '../terminal/terminal.ts';

const FEEDS = { final: 'final rows', changes: 'changes', table: 'the whole table' };
const FOLDERS = { hour: ', by date=/hour=', day: ', by date=', none: '' };

function step(label: string, ...texts: string[]): string[] {
  return texts.map((text, index) => `  ${(index === 0 ? label : '').padEnd(11)}${printable(text.replace(/ +/g, ' '))}`);
}

function expressionText({ sql, evaluation }: RowExpression): string {
  return evaluation.by === 'column' ? sql : `${sql} [${evaluation.by === 'kernel' ? 'compiled' : 'DuckDB'}]`;
}

function sinkText(sink: SinkConfig, query: QueryPlan): string {
  if (sink.type === 'console') return 'console';
  const feed = feedOf(sink, query);
  if ('url' in sink) return `${sink.type} ${labelOf(sink)}: ${FEEDS[feed]}`;
  const roll = isSingleFile(sink)
    ? ''
    : `, rolled at ${formatSize(sink.rollSizeBytes)} or ${formatDuration(sink.rollAgeMs)}`;
  return `${sink.type} ${shownPath(sink.path)}: ${FEEDS[feed]}${feed === 'table' ? '' : FOLDERS[sink.partition]}${roll}`;
}

/** The finishing SQL with the user's expressions in place of the planner's names. */
function finishText({ grouping, values }: QueryPlan): string[] {
  const sql = grouping?.finish.sql;
  if (!grouping || sql === undefined) return [];
  const readable = sql.replace(/__(key|aggregate)(\d+)|__(window_start|window_end|groups)/g, (_, kind, index, name) => {
    if (name) return name;
    return kind === 'key' ? values[grouping.keys[index]].sql : grouping.aggregates[index].sql;
  });
  return [`${readable} [DuckDB, on groups${grouping.finish.isolatesWindows ? ', a window at a time' : ''}]`];
}

function recomputed(query: QueryPlan): string {
  if (isIncremental(query)) return 'only the changed groups';
  return isGrouped(query) && keepsLeaders(query)
    ? 'the changed groups and the leaders, or all if a leader falls'
    : 'all groups of a changed window';
}

function emissionText(query: QueryPlan): string {
  const { mode, grouping, config } = query;
  const pace = config.triggerMs > 0 ? `, at most every ${formatDuration(config.triggerMs)}` : '';
  if (mode === 'append') return `append: ${grouping ? 'each window once, when sealed' : 'each row as it comes'}${pace}`;
  if (mode === 'complete') return `complete: the whole result after each batch${pace}; no state is ever freed`;
  return `update: changed rows after each batch${pace}, recomputing ${recomputed(query)}`;
}

const SHARING = {
  sealed: 'windows share panes',
  commit: 'events share panes, which each commit adds to their windows',
  never: 'each event is taken once for each window',
};

function windowText(window: WindowPlan): string {
  const duration = (micros: number): string => formatDuration(micros / MICROS_PER_MS);
  if (window.type === 'session') return `session, with a gap of ${duration(window.gapMicros)}`;
  if (window.type === 'hop')
    return `hop, ${duration(window.sizeMicros)} every ${duration(window.slideMicros)}; ${SHARING[window.sharing]}`;
  return `tumble, ${duration(window.sizeMicros)}${window.zone ? ` in ${window.zone}` : ''}`;
}

function stepLines(rowStep: RowStep): string[] {
  const filters = step('filter', ...rowStep.filters.map(expressionText));
  if (rowStep.type === 'unnest')
    return [...filters, ...step('unnest', ...rowStep.lists.map(({ sql }) => `${sql} [DuckDB]`))];
  const { table, kind, eventKeys, tableKeys, conditions } = rowStep;
  const terms = [
    ...eventKeys.map(({ sql }, index) => `${sql} = ${tableKeys[index].sql} [indexed]`),
    ...conditions.map(expressionText),
  ];
  return [...filters, ...step(`${kind} join`, `${table} on ${terms.join(' and ')}`)];
}

function gateLines({ dedupe, blocklist, partitionBy }: StreamConfig, partitions?: number): string[] {
  const method =
    dedupe?.method === 'bloom'
      ? `a Bloom filter that drops at most ${Number((dedupe.falsePositiveRate * 100).toPrecision(6))}% of first events`
      : 'exact';
  const kept = dedupe?.withinMs === undefined ? 'kept for ever' : `within ${formatDuration(dedupe.withinMs)}`;
  const per = blocklist?.per.length ? ` of one ${blocklist.per.join(' and ')}` : '';
  return [
    ...step('partitions', ...(partitions === 1 ? ['one'] : partitionBy ? [`by ${partitionBy}`] : [])),
    ...step('dedupe', ...(dedupe ? [`by ${dedupe.key.join(', ')}, ${kept}; ${method}`] : [])),
    ...step(
      'blocklist',
      ...(blocklist
        ? [
            `${blocklist.key.join(', ')}, past ${counted(blocklist.limit, 'event')}${per} in ${formatDuration(blocklist.windowMs)}`,
          ]
        : []),
    ),
  ];
}

function queryLines(query: QueryPlan): string[] {
  const { window, filters, values, grouping, output } = query;
  const sinks = step('sinks', ...query.config.sinks.map((sink) => sinkText(sink, query)));
  if (isBlocklistName(query.name)) return sinks.length > 0 ? ['', 'blocklist', ...sinks] : [];
  return [
    '',
    `query ${query.name}`,
    ...step('window', ...(window ? [windowText(window)] : [])),
    ...query.steps.flatMap(stepLines),
    ...step('filter', ...filters.map(expressionText)),
    ...step('compute', ...values.filter(({ evaluation }) => evaluation.by !== 'column').map(expressionText)),
    ...step(
      'group by',
      ...(grouping
        ? [[...(window ? ['the window'] : []), ...grouping.keys.map((key) => values[key].sql)].join(', ') || 'nothing']
        : []),
    ),
    ...step('aggregate', ...(grouping?.aggregates.map(({ sql }) => sql) ?? [])),
    ...step('finish', ...finishText(query)),
    ...step('output', output.map(({ name, type }) => `${name} ${type.sql}`).join(', ')),
    ...step('emit', emissionText(query)),
    ...sinks,
  ];
}

function sourceLines({ pipeline, streams: [{ config, columns }] }: PipelinePlan): string[] {
  const { source, time, archive } = config;
  const lateRule = time?.late === 'event' ? 'at or behind the watermark' : 'when its window is sealed';
  return [
    `pipeline ${pipeline.name}`,
    ...step('source', `${source.type === 'files' ? 'files in ' : ''}${sourceLabel(source)}, as ${source.format.type}`),
    ...step('columns', columns.map(({ name, type }) => `${name} ${type.sql}`).join(', ')),
    ...step(
      'time',
      ...(time?.column
        ? [`${time.column}; the watermark trails by ${formatDuration(time.delayMs)}; an event is late ${lateRule}`]
        : []),
    ),
    ...gateLines(config, pipeline.partitions),
    ...step('archive', ...(archive ? [shownPath(archive.path)] : [])),
  ];
}

function slowPartsOf(query: QueryPlan): string[] {
  const { window, steps } = query;
  return [
    ...(window?.type === 'hop' && window.sharing === 'never'
      ? [
          `each event is taken ${Math.ceil(window.sizeMicros / window.slideMicros)} times, since the query reads the window before it aggregates, or has clamped_sum`,
        ]
      : []),
    ...steps.flatMap((one) =>
      one.type === 'join' && one.eventKeys.length === 0
        ? [`each event is tried against all of ${one.table}, since the join has no equality`]
        : [],
    ),
    ...rowExpressionsOf(query).flatMap(({ sql, evaluation }) =>
      evaluation.by === 'duckdb' ? [`DuckDB evaluates ${sql} a frame at a time, because of ${evaluation.reason}`] : [],
    ),
  ];
}

function slowLines({ pipeline, queries }: PipelinePlan): string[] {
  const slow = [
    ...pipeline.streams[0].columns
      .filter(({ format }) => format)
      .map(({ name }) => `column ${name} has a time format, so lines that hold it take the general decoder`),
    ...queries.flatMap((query) => slowPartsOf(query).map((text) => `query ${query.name}: ${text}`)),
  ];
  return [
    '',
    ...(slow.length > 0
      ? ['Off the fast path:', ...slow.map((line) => `  ${printable(line)}`)]
      : ['Everything is on the fast path.']),
  ];
}

export async function explain(file: string, terminal: Terminal): Promise<void> {
  const plan = await loadPlan(file, process.env);
  await terminal.print([...sourceLines(plan), ...plan.queries.flatMap(queryLines), ...slowLines(plan)]);
}
