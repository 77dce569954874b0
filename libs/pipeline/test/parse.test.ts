import { readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ROOT } from '@tidemark/testing';
import { Ajv } from 'ajv';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { parsePipeline, pipelineJsonSchema } from '../src/index.ts';

const VALID = `name: clicks
source: { type: files, path: landing, format: jsonl }
schema:
  user_id: { type: string, required: true }
  price: decimal(10,2)
  event_time: timestamp
time:
  column: event_time
  watermark: 5m
partition_by: user_id
queries:
  uv:
    sql: |
      SELECT count(*) AS n FROM events
    sinks:
      - { type: parquet, path: out/uv }
`;

/** The pipeline, with the keys of its first stream beside its own. */
function parsed(text, environment = {}) {
  const pipeline = parsePipeline(text, 'jobs/pipeline.yaml', environment);
  return { ...pipeline.streams[0], ...pipeline };
}

test('fills in defaults and resolves paths from the file', () => {
  expect(parsed(VALID)).toMatchObject({
    source: { type: 'files', path: resolve('jobs/landing'), format: { type: 'json' } },
    columns: [
      { name: 'user_id', required: true, from: 'user_id' },
      { name: 'price', type: { name: 'decimal', precision: 10, scale: 2 }, required: false },
      { name: 'event_time' },
    ],
    time: { delayMs: 300_000, zone: 'UTC', late: 'window', maxFutureMs: 3_600_000, advanceWhenIdle: false },
    queries: [{ name: 'uv', sqlLine: 14, sinks: [{ path: resolve('jobs/out/uv'), partition: 'hour' }] }],
  });
});

test('keeps columns in the order written, even those named like numbers', () => {
  const { columns } = parsed(VALID.replace('  price:', '  7: long\n  price:'));
  expect(columns.map(({ name }) => name)).toEqual(['user_id', '7', 'price', 'event_time']);
});

test('variables are values, never YAML', () => {
  const text = `${VALID.replace('path: landing', () => 'path: "${DIR}/$${x}"')}partitions: \${COUNT:-8}\n`;
  const { source, partitions } = parsed(text, { DIR: 'a", type: "stdin' });
  expect(source).toMatchObject({ type: 'files', path: resolve('jobs/a", type: "stdin/${x}') });
  expect(partitions).toBe(8);
});

test.each([
  ['watermark: 5m', 'watermak: 5m', 9, 'unknown key "watermak" in time', 'Did you mean "watermark"?'],
  ['partition_by', 'partitionBy', 10, 'unknown key "partitionBy"', '"partition_by"'],
  ['path: out/uv', 'path: o, rol: {}', 16, 'unknown key "rol" in queries.uv.sinks[0]', '"roll"'],
  ['required: true', 'require: true', 4, 'unknown key "require"', '"required"'],
  ['watermark: 5m', 'watermark: 5', 9, 'time.watermark is "5", which is not a duration', '5m'],
  ['watermark: 5m', 'zone: Mars/Base', 9, 'not a time zone', 'Europe/Berlin'],
  ['watermark: 5m', 'late: events', 9, 'time.late cannot be "events"', 'Did you mean "event"?'],
  ['type: files', 'type: file', 2, 'source.type cannot be "file"', 'Did you mean "files"?'],
  ['type: files, ', '', 2, 'source.type is missing', 'files'],
  ['path: landing, ', '', 2, 'source.path is missing', 'Add `path:'],
  ['format: jsonl', 'delimiter: ";"', 2, 'delimiter applies only to CSV', 'format: csv'],
  ['decimal(10,2)', 'int', 5, 'schema.price is "int", which is not a type', 'Did you mean "long"?'],
  ['decimal(10,2)', 'decimal(40,2)', 5, 'not a type', 'p from 1 to 38'],
  ['decimal(10,2)', '{ type: decimal(10,2) }', 5, 'not a type', 'in quotes'],
  ['decimal(10,2)', '{ type: timestamp, format: dd/MM/yyyy }', 5, 'not a time format', '%d/%m/%Y'],
  ['decimal(10,2)', '{ type: long, unit: ms }', 5, 'unit applies only to timestamps', 'Remove it'],
  ['price:', 'USER_ID:', 5, 'differ only in case', 'Rename'],
  ['price:', 'window_start:', 5, 'is reserved', '`from`'],
  ['price:', '__proto__:', 5, 'is reserved', 'Choose another'],
  ['price:', 'user_id:', 5, 'not valid YAML', 'Remove or rename'],
  ['column: event_time', 'column: event_tim', 8, 'no column "event_tim"', 'Did you mean "event_time"?'],
  ['column: event_time', 'column: user_id', 8, 'is a string', 'user_id: timestamp'],
  ['  column: event_time\n', '', 7, 'time.column is missing', 'timestamp column'],
  ['name: clicks\n', '', 1, 'name is missing', 'name: clicks'],
  ['name: clicks', 'name: ../up', 1, 'not a valid name', 'letters'],
  ['  uv:', '  ../uv:', 12, 'not a valid query name', 'letters'],
  ['path: landing', 'path: "${NOWHERE}"', 2, 'NOWHERE is not set', ':-value'],
  ['path: out/uv', 'path: landing/uv', 16, 'inside the source', 'elsewhere'],
  ['partition_by: user_id', 'archive: out', 16, 'shares its path with the one on line 10', 'its own'],
  ['      - { type: parquet', '      { type: parquet', 15, 'must be a list', 'sinks: ['],
  ['  price', '\tprice', 5, 'not valid YAML', 'spaces'],
])('%j changed to %j is reported on line %i', (from, to, line, what, remedy) => {
  let problems = [];
  try {
    parsed(VALID.replace(from, () => to));
  } catch (error) {
    expect(error.message).toContain(`jobs/pipeline.yaml:${line}: `);
    problems = error.problems;
  }
  expect(problems).toContainEqual({
    line,
    what: expect.stringContaining(what),
    remedy: expect.stringContaining(remedy),
  });
});

test('reports every problem at once, and says what an empty file needs', () => {
  expect(() => parsed(VALID.replace('5m', 'soon').replace('jsonl', 'xml'))).toThrow(/:2: [\s\S]*:9: /);
  expect(() => parsed('')).toThrow('It needs name, source, schema and queries.');
});

describe('the JSON Schema', () => {
  test('is the committed one; `tidemark schema` writes it', () => {
    expect(JSON.parse(readFileSync(join(ROOT, 'pipeline.schema.json'), 'utf8'))).toEqual(pipelineJsonSchema());
  });

  test('accepts a valid file and marks mistakes', () => {
    const isValid = new Ajv({ strict: false }).compile(pipelineJsonSchema());
    expect(isValid(parse(VALID))).toBe(true);
    expect(isValid(parse(VALID.replace('watermark', 'watermak')))).toBe(false);
    expect(isValid(parse(VALID.replace('type: parquet', 'type: paper')))).toBe(false);
  });
});
