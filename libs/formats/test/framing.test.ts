import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { DamagedInputError } from '../src/index.ts';
import { decode, schemaOf } from './helpers.ts';

const schema = schemaOf({ name: 'string', n: 'long' });
const ROWS = [
  { name: 'Zoë {"a", b}', n: 1 },
  { name: 'x', n: 2 },
];
const EXPECTED = ROWS.map((row) => JSON.stringify(row));
const LINES = `${EXPECTED.join('\n')}\n`;
const CSV = 'name,n\n"Zoë {""a"", b}",1\nx,2\n';
const csv = { type: 'csv' };

test.each([
  ['JSON lines', LINES],
  ['no final newline', LINES.trim()],
  ['CRLF and blank lines', `\r\n${LINES.replaceAll('\n', '\r\n\r\n')}`],
  ['bare carriage returns', LINES.replaceAll('\n', '\r')],
  ['a byte-order mark', `\ufeff${LINES}`],
  ['UTF-16 LE', Buffer.from(`\ufeff${LINES}`, 'utf16le')],
  ['UTF-16 BE with no mark', Buffer.from(LINES, 'utf16le').swap16()],
  ['a named code page', Buffer.from(LINES, 'latin1'), { encoding: 'windows-1252' }],
  ['gzip in two members', Buffer.concat(EXPECTED.map((line) => gzipSync(`${line}\n`)))],
  ['an array on one line', JSON.stringify(ROWS)],
  ['a pretty array', JSON.stringify(ROWS, null, 2)],
  ['pretty objects', ROWS.map((row) => JSON.stringify(row, null, '\t')).join('\n')],
  ['objects run together', EXPECTED.join('')],
  ['CSV', CSV, csv],
  [
    'CSV with a title, semicolons and another order',
    'Export;;\n\n N ;more;NAME\r\n1;;"Zoë {""a"", b}"\r\n2;"y\nz";x\r\n;;\r\n',
    csv,
  ],
  ['CSV with no header', '"Zoë {""a"", b}" 1\nx 2', { ...csv, header: false, delimiter: ' ' }],
])('%s gives the same events, however it is chunked', async (_, input, format = {}) => {
  for (const chunkBytes of [1, 2, 7, 1 << 20]) {
    expect(await decode(input, schema, { format, chunkBytes })).toMatchObject({ events: EXPECTED, rejected: [] });
  }
});

test('a bad line costs only itself, and is kept with its number', async () => {
  const input = Buffer.concat([
    Buffer.from(`{"name":"a","n":\n${EXPECTED[0]}\n\n[1]\n`),
    Buffer.from('{"name":"\xe9"}\n', 'latin1'),
    Buffer.from(EXPECTED[1]),
  ]);
  expect(await decode(input, schema)).toMatchObject({
    events: EXPECTED,
    lines: [2, 6],
    rejected: [
      { line: 1, reason: expect.stringContaining('not valid JSON'), text: '{"name":"a","n":' },
      { line: 4, reason: 'not a JSON object' },
      { line: 5, reason: expect.stringContaining('set `encoding`') },
    ],
  });
});

test('a broken record in a JSON document spares the others', async () => {
  const { events, rejected } = await decode(`[\n{"name": "cut", "n": 1\n${EXPECTED.join(',\n')},\n{"name":`, schema);
  expect(events).toEqual(EXPECTED);
  expect(rejected.map(({ line }) => line)).toEqual([1, 4]);
});

test('a stray quote in CSV does not swallow the rows after it', async () => {
  const { events, lines, rejected } = await decode(
    'name,n\n"stray,1\na,2\n"two\nlines",3\nshort\nw,4,extra\n"open,5\nb,6\n',
    schema,
    { format: csv },
  );
  expect(events.map((event) => JSON.parse(event).name)).toEqual(['a', 'two\nlines', 'short', 'b']);
  expect(lines).toEqual([3, 4, 6, 9]);
  expect(rejected.map(({ line }) => line)).toEqual([2, 7, 8]);
});

test('CSV whose header names no column is rejected, not read as NULLs', async () => {
  const { events, rejected } = await decode('a,1\nb,2\n', schema, { format: csv });
  expect(events).toEqual([]);
  expect(rejected.map(({ reason }) => reason)).toEqual(Array(2).fill(expect.stringContaining('header: false')));
});

test.each([
  ['JSON lines', LINES, {}, 1],
  ['a JSON array', JSON.stringify(ROWS, null, 2), {}, 1],
  ['gzipped CSV', gzipSync(CSV), csv, 2],
])('reading %s resumes after the lines already read', async (_, input, format, linesRead) => {
  expect(await decode(input, schema, { format, linesRead, chunkBytes: 5 })).toMatchObject({
    events: [EXPECTED[1]],
    lines: [linesRead + 1],
  });
});

test('an overlong line and deep nesting are rejected, and reading goes on', async () => {
  const input = `${EXPECTED[0]}\n{"name":"${'x'.repeat(17 << 20)}"}\n{"name":${'['.repeat(200_000)}}\n${EXPECTED[1]}\n`;
  const { events, lines, rejected } = await decode(input, schema);
  expect([events, lines]).toEqual([EXPECTED, [1, 4]]);
  expect(rejected.map(({ line, reason }) => [line, reason])).toEqual([
    [2, expect.stringContaining('longer than 16MB')],
    [3, 'the JSON is nested more than 500 deep'],
  ]);
});

test.each([
  ['gzip that is cut short', gzipSync(LINES).subarray(0, -9), 'damaged or cut short'],
  ['a ZIP archive', Buffer.from('PK\x03\x04 and more'), 'ZIP'],
  ['bzip2', Buffer.from('BZh91AY&SY\n and more'), 'bzip2'],
])('%s is reported as damage', async (_, input, message) => {
  const error = await decode(input, schema).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(DamagedInputError);
  expect(error.message).toContain(message);
});
