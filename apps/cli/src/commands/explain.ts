import { formatDuration, formatSize, MICROS_PER_MS, printable } from '@tidemark/common';
import { isGrouped, isIncremental, keepsLeaders } from '@tidemark/engine';
import { isSingleFile, type SinkConfig } from '@tidemark/pipeline';
import { loadPlan } from '@tidemark/runtime';
import { feedOf, labelOf } from '@tidemark/sinks';
import type { PipelinePlan, QueryPlan, RowExpression } from '@tidemark/sql';
import { shownPath } from '../shown-path.ts';
import type { Terminal } from '../terminal.ts';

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
  if (sink.type === 'postgres') return `postgres ${labelOf(sink)}: ${FEEDS[feed]}`;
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

function queryLines(query: QueryPlan): string[] {
  const { window, filters, values, grouping, output } = query;
  return [
    '',
    `query ${query.name}`,
    ...step('window', ...(window ? [`tumble, ${formatDuration(window.sizeMicros / MICROS_PER_MS)}`] : [])),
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
    ...step('sinks', ...query.config.sinks.map((sink) => sinkText(sink, query))),
  ];
}

function sourceLines({ pipeline, columns }: PipelinePlan): string[] {
  const { source, time, archive } = pipeline;
  const lateRule = time?.late === 'event' ? 'at or behind the watermark' : 'when its window is sealed';
  return [
    `pipeline ${pipeline.name}`,
    ...step(
      'source',
      `${source.type === 'files' ? `files in ${shownPath(source.path)}` : source.type}, as ${source.format.type}`,
    ),
    ...step('columns', columns.map(({ name, type }) => `${name} ${type.sql}`).join(', ')),
    ...step(
      'time',
      ...(time?.column
        ? [`${time.column}; the watermark trails by ${formatDuration(time.delayMs)}; an event is late ${lateRule}`]
        : []),
    ),
    ...step('archive', ...(archive ? [shownPath(archive.path)] : [])),
  ];
}

function slowLines({ pipeline, queries }: PipelinePlan): string[] {
  const slow = [
    ...pipeline.columns
      .filter(({ format }) => format)
      .map(({ name }) => `column ${name} has a time format, so lines that hold it take the general decoder`),
    ...queries.flatMap(({ name, filters, values }) =>
      [...filters, ...values].flatMap(({ sql, evaluation }) =>
        evaluation.by === 'duckdb'
          ? [`query ${name}: DuckDB evaluates ${sql} a frame at a time, because of ${evaluation.reason}`]
          : [],
      ),
    ),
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
