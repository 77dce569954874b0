import { resolve } from 'node:path';
import { quoted } from '@tidemark/common';
import * as z from 'zod';
import type { PipelineDocument } from '../document.ts';
import type { Finding, KeyPath } from '../problems.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';

const PARAMETER_TYPES = ['string', 'long', 'double', 'boolean', 'date', 'timestamp', 'zone'] as const;
const DEFAULTS = { timeoutMs: 3_600_000, leaseMs: 10_000, maxAttempts: 3 };
const MIN_LEASE_MS = 1000;
/** Timers overflow a little beyond this. */
const MAX_TIMER_MS = 24 * 86_400_000;
const SQL_NAME = /^[a-z][a-z0-9_]{0,62}$/;
const SQL_FILE = /^[^\n]+\.sql$/i;

const parameterType = z.enum(PARAMETER_TYPES);
const literal = z.union([z.string(), z.number(), z.boolean()]);

const parameterKeys = section({
  type: parameterType,
  list: scalar.flag.optional().describe('It takes a list of such values.'),
  default: z
    .union([literal, z.array(literal)])
    .optional()
    .describe('Its value when it is left out.'),
  optional: scalar.flag.optional().describe('It is NULL when it is left out.'),
  choices: z.array(literal).optional().describe('The only values that it takes.'),
  min: literal.optional().describe('The least value that it takes.'),
  max: literal.optional().describe('The greatest value that it takes.'),
  not_below: scalar.text.optional().describe('Another parameter, which this one may not be less than.'),
  description: scalar.text.optional(),
});

const kindKeys = section({
  description: scalar.text.optional(),
  parameters: z
    .record(z.string(), z.union([z.string().pipe(parameterType), parameterKeys]))
    .optional()
    .describe('By name. SQL reads each as $name.'),
  steps: z
    .record(z.string(), scalar.text)
    .optional()
    .describe('Tables to make first, in order: each a SELECT or a .sql file.'),
  results: z.record(z.string(), scalar.text).describe('As steps, but their rows are stored with the task.'),
});

export const taskKeys = section({
  url: scalar.postgresUrl.describe('The database that holds the task table.'),
  timeout: scalar.duration.optional().describe('A task fails if one attempt takes longer. Default 1h.'),
  max_attempts: scalar.positiveInteger.optional().describe('A task fails when this many attempts have. Default 3.'),
  lease: scalar.duration.optional().describe('How long a silent runner keeps its task. Default 10s.'),
  memory: scalar.size.optional().describe('What DuckDB may use before it spills to disk. Default: 80% of memory.'),
  kinds: z.record(z.string(), kindKeys).describe('The kinds of task, by name.'),
});

export type ParameterType = (typeof PARAMETER_TYPES)[number];
export type Literal = z.output<typeof literal>;

/** Its values are as they were written, and are checked when its kind is loaded. */
export interface ParameterConfig {
  name: string;
  type: ParameterType;
  isList: boolean;
  isOptional: boolean;
  default?: Literal | Literal[];
  choices?: Literal[];
  min?: Literal;
  max?: Literal;
  notBelow?: string;
  description?: string;
  line: number;
}

/** A SELECT whose rows become a table for the statements after it. */
export interface StatementConfig {
  name: string;
  isResult: boolean;
  origin: { type: 'inline'; sql: string } | { type: 'file'; path: string };
  /** The line on which its SQL, or its file's name, begins. */
  line: number;
}

export interface KindConfig {
  name: string;
  description?: string;
  parameters: ParameterConfig[];
  /** The steps, and then the results. */
  statements: StatementConfig[];
}

export interface TasksConfig {
  url: string;
  timeoutMs: number;
  maxAttempts: number;
  leaseMs: number;
  memoryBytes?: number;
  kinds: KindConfig[];
  line: number;
}

function resolveKind(
  name: string,
  keys: z.output<typeof kindKeys>,
  directory: string,
  lineOf: (path: KeyPath) => number,
): KindConfig {
  const parameters = Object.entries(keys.parameters ?? {}).map(([parameter, written]): ParameterConfig => {
    const longForm: z.output<typeof parameterKeys> = typeof written === 'string' ? { type: written } : written;
    const { list: isList = false, optional: isOptional = false, not_below: notBelow, ...rest } = longForm;
    return { ...rest, name: parameter, isList, isOptional, notBelow, line: lineOf(['parameters', parameter]) };
  });
  const statements = (['steps', 'results'] as const).flatMap((part) =>
    Object.entries(keys[part] ?? {}).map(
      ([statement, sql]): StatementConfig => ({
        name: statement,
        isResult: part === 'results',
        origin: SQL_FILE.test(sql) ? { type: 'file', path: resolve(directory, sql) } : { type: 'inline', sql },
        line: lineOf([part, statement]),
      }),
    ),
  );
  return { name, description: keys.description, parameters, statements };
}

export function resolveTasks(
  keys: z.output<typeof taskKeys>,
  directory: string,
  document: PipelineDocument,
): TasksConfig {
  return {
    url: keys.url,
    timeoutMs: keys.timeout ?? DEFAULTS.timeoutMs,
    maxAttempts: keys.max_attempts ?? DEFAULTS.maxAttempts,
    leaseMs: keys.lease ?? DEFAULTS.leaseMs,
    memoryBytes: keys.memory,
    kinds: Object.entries(keys.kinds).map(([name, kind]) =>
      resolveKind(name, kind, directory, (path) => document.lineOfText(['tasks', 'kinds', name, ...path])),
    ),
    line: document.lineOf(['tasks']),
  };
}

function* nameFindings(at: KeyPath, name: string): Generator<Finding> {
  if (SQL_NAME.test(name)) return;
  yield [at, `${quoted(name)} is not a valid name.`, 'Use up to 63 of a-z, 0-9 and `_`, beginning with a letter.'];
}

function* parameterFindings(at: KeyPath, parameter: ParameterConfig, all: ParameterConfig[]): Generator<Finding> {
  const { name, type, notBelow } = parameter;
  yield* nameFindings(at, name);
  if (parameter.isOptional && parameter.default !== undefined)
    yield [at, 'optional and default exclude each other.', 'Keep one; with either, it may be left out.'];
  if (parameter.choices?.length === 0) yield [[...at, 'choices'], 'choices is empty.', 'List some, or remove it.'];
  const isBounded = (parameter.min ?? parameter.max ?? notBelow) !== undefined;
  if (isBounded && ['string', 'boolean', 'zone'].includes(type))
    yield [at, 'min, max and not_below apply only to numbers, dates and timestamps.', 'Use `choices`.'];
  const other = all.find((candidate) => candidate.name === notBelow && candidate !== parameter);
  if (notBelow !== undefined && (other?.type !== type || other.isList || parameter.isList))
    yield [
      [...at, 'not_below'],
      `${quoted(name)} cannot be compared with ${quoted(notBelow)}.`,
      `Name another parameter of type ${type}. Neither may be a list.`,
    ];
}

function* kindFindings({ name, parameters, statements }: KindConfig, tableNames: string[]): Generator<Finding> {
  const at = ['tasks', 'kinds', name];
  if (!scalar.NAME_PATTERN.test(name)) yield [at, `${quoted(name)} is not a valid name.`, scalar.NAME_REMEDY];
  for (const parameter of parameters)
    yield* parameterFindings([...at, 'parameters', parameter.name], parameter, parameters);
  if (!statements.some(({ isResult }) => isResult))
    yield [[...at, 'results'], 'results is empty.', 'Add at least one entry.'];
  const taken = new Set(tableNames);
  for (const statement of statements) {
    const path = [...at, statement.isResult ? 'results' : 'steps', statement.name];
    yield* nameFindings(path, statement.name);
    if (taken.has(statement.name))
      yield [path, `there is already a table ${quoted(statement.name)}.`, 'Choose another name.'];
    taken.add(statement.name);
  }
}

export function* taskFindings(
  tasks: TasksConfig,
  archivedStreams: readonly string[],
  tables: readonly string[],
): Generator<Finding> {
  if (archivedStreams.length === 0)
    yield [tasks.line, 'tasks read the archive, and there is none.', 'Add `archive: true`.'];
  if (tasks.kinds.length === 0) yield [['tasks', 'kinds'], 'kinds is empty.', 'Add at least one entry.'];
  if (tasks.leaseMs < MIN_LEASE_MS || tasks.leaseMs > MAX_TIMER_MS)
    yield [['tasks', 'lease'], 'the lease is out of range.', 'Give from 1s to 24d.'];
  if (tasks.timeoutMs === 0 || tasks.timeoutMs > MAX_TIMER_MS)
    yield [['tasks', 'timeout'], 'the timeout is out of range.', 'Give from 1ms to 24d.'];
  const tableNames = ['events', ...archivedStreams, ...tables].map((name) => name.toLowerCase());
  for (const kind of tasks.kinds) yield* kindFindings(kind, tableNames);
}
