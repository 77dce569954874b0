// Runs the examples of the manual as they are printed. An example is a block of SQL, or of YAML with `queries`, that is
// directly followed by a table: the result of its last query. A table after "`NAME` holds:" is the input of that stream.

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { comparable, ROOT } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { Job } from './job.ts';

const PAGES = ['streams', 'chaining', 'joins', 'over', 'top-rows'];
const INPUT = /`(\w+)` holds:\n\n((?:\|.*\n)+)/g;
const EXAMPLE = /^```(sql|yaml)\n([^`]+)```\n\n((?:\|.*\n)+)/gm;

function readCell(text) {
  if (text === 'NULL') return null;
  if (/^\d\d:\d\d$/.test(text)) return `2025-08-27T${text}:00.000Z`;
  return /^-?\d+$/.test(text) ? Number(text) : text;
}

function readTable(markdown) {
  const splitCells = (line) =>
    line
      .slice(1, -1)
      .split('|')
      .map((cell) => cell.trim());
  const [names, , ...rows] = markdown.trimEnd().split('\n').map(splitCells);
  return rows.map((cells) => Object.fromEntries(names.map((name, index) => [name, readCell(cells[index])])));
}

function declareStream(name, [event]) {
  const types = Object.entries(event).map(([column, value]) => [column, typeof value === 'number' ? 'long' : 'string']);
  return {
    source: { type: 'files', path: `input/${name}` },
    schema: { ...Object.fromEntries(types), t: 'timestamp' },
    time: { column: 't' },
  };
}

test.each(PAGES)('the queries of docs/%s.md give the results that it shows', async (page) => {
  const text = readFileSync(join(ROOT, 'docs', `${page}.md`), 'utf8');
  const inputs = [...text.matchAll(INPUT)].map(([, name, table]) => ({ name, events: readTable(table) }));
  const examples = [...text.matchAll(EXAMPLE)].map(([, language, code, table], index) => ({
    queries: language === 'sql' ? { [`example_${index}`]: code } : parse(code).queries,
    rows: readTable(table),
  }));
  expect(examples).toHaveLength(text.match(/^(```sql|queries:)$/gm).length);

  const job = new Job({
    streams: Object.fromEntries(inputs.map(({ name, events }) => [name, declareStream(name, events)])),
    queries: Object.assign({}, ...examples.map(({ queries }) => queries)),
  });
  for (const { name, events } of inputs) job.addTo(name, events);
  const tables = await job.tables('drain');

  for (const { queries, rows } of examples) {
    const name = Object.keys(queries).at(-1);
    expect(comparable(tables[name]), name).toEqual(comparable(rows));
  }
});
