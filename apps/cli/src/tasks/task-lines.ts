// Tasks, their kinds and their results, for people.

import { printable } from '@tidemark/common';
import type { Task } from '@tidemark/run';
import { alignedLines } from '@tidemark/sinks';
import { exactJson, type Kind, Numeral, type Parameter, parseExactJson } from '@tidemark/tasks';

interface Result {
  columns: { name: string; type: string }[];
  rows: Record<string, unknown>[];
}

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);
const timeText = (time: Date): string => time.toISOString().replace(/\.\d+Z$/, 'Z');

function durationText({ startedAt, finishedAt }: Task): string {
  return startedAt && finishedAt ? `${((finishedAt.getTime() - startedAt.getTime()) / 1000).toFixed(1)}s` : '-';
}

function cellText(value: unknown, type: string): string {
  if (value === null) return 'NULL';
  if (typeof value !== 'string') return exactJson(value);
  return type.startsWith('TIMESTAMP') ? value.replace('.000Z', 'Z') : value;
}

function resultLines([name, { columns, rows }]: [string, Result]): string[] {
  const table = alignedLines(
    columns.map((column) => column.name),
    rows.map((row) => columns.map((column) => cellText(row[column.name], column.type))),
    columns.map((column) => rows.some((row) => row[column.name] instanceof Numeral)),
  );
  return ['', name, ...indented(table)];
}

export function taskLines(task: Task, resultsJson: string | null = null): string[] {
  const { id, kind, status, attempts, runner, error } = task;
  const facts = [
    `parameters  ${task.parametersJson}`,
    `submitted   ${timeText(task.submittedAt)}`,
    ...(runner
      ? [`attempt     ${attempts}, by ${runner}${task.finishedAt ? `, took ${durationText(task)}` : ''}`]
      : []),
    ...(error ? [`error       ${error.replaceAll('\n', ' ')}`] : []),
  ];
  const results = parseExactJson(resultsJson ?? '{}') as Record<string, Result>;
  return [
    ...[`Task ${id} (${kind}): ${status}`, ...indented(facts)].map(printable),
    ...Object.entries(results).flatMap(resultLines),
  ];
}

export function listLines(tasks: readonly Task[]): string[] {
  return alignedLines(
    ['id', 'kind', 'status', 'attempts', 'submitted', 'took', 'error'],
    tasks.map((task) => [
      String(task.id),
      task.kind,
      task.status,
      String(task.attempts),
      timeText(task.submittedAt),
      durationText(task),
      task.error?.split('\n')[0] ?? '',
    ]),
    [true, false, false, true, false, true],
  );
}

function parameterCells({
  name,
  type,
  isList,
  fallback,
  choices,
  min,
  max,
  notBelow,
  description,
}: Parameter): string[] {
  const limits = [
    choices?.map(exactJson).join(' or '),
    min === undefined ? undefined : `≥ ${exactJson(min)}`,
    notBelow && `≥ ${notBelow}`,
    max === undefined ? undefined : `≤ ${exactJson(max)}`,
  ];
  return [
    name,
    isList ? `list of ${type}` : type,
    fallback === undefined ? '(required)' : exactJson(fallback),
    limits.filter(Boolean).join(', '),
    description ?? '',
  ];
}

export function kindLines({ name, description, parameters, statements }: Kind): string[] {
  const header = ['parameter', 'type', 'default', 'limits', 'description'];
  const results = statements.filter(({ isResult }) => isResult).map((statement) => statement.name);
  return [
    printable(description ? `${name}: ${description.trim()}` : name),
    ...indented(parameters.length > 0 ? alignedLines(header, parameters.map(parameterCells), []) : []),
    `  Results: ${results.join(', ')}`,
  ];
}
