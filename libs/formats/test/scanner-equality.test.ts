import { seeded } from '@tidemark/testing';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockDecoder, blockOf } from '../src/index.ts';
import {
  csvLine,
  digits,
  fileOf,
  fileOfFewShapes,
  fraction,
  iso,
  joined,
  jsonLine,
  junk,
  often,
  one,
  padded,
  space,
  text,
  whole,
} from './generated-lines.ts';
import { decode, schemaOf } from './helpers.ts';

const SCHEMAS = {
  clicks: schemaOf({ id: { type: 'string', required: true }, page: 'string', ts: 'timestamp' }, { time: 'ts' }),
  numbers: schemaOf({ n: 'long', x: 'double', ok: 'boolean', price: 'decimal(10,2)', wide: 'decimal(30,4)' }),
  'nested and zoned': schemaOf(
    {
      id: { type: 'long', from: 'user.id' },
      local: 'timestamp',
      ms: { type: 'timestamp', unit: 'ms' },
      ns: { type: 'timestamp', unit: 'ns' },
    },
    { zone: 'America/New_York' },
  ),
  'hostile names': schemaOf({
    'a"b\\': 'string',
    '*/ throw 1; `${': 'long',
    名: 'double',
    same: { type: 'string', from: '名' },
    up: { type: 'string', from: 'K' },
    k: 'long',
  }),
};

const AMOUNTS = schemaOf({ x: 'double', price: 'decimal(10,2)' });

async function expectEqualDecoding(schema, start, file, format, runs) {
  const general = new BlockDecoder(schema, false);
  let [events, scanned] = [0, 0];
  // What is guessed from the text depends on how much of it has arrived.
  const options = {
    format: { encoding: 'utf-8', decimalMark: '.', rowNames: false, ...format },
    latestMicros: Date.UTC(2028, 0) * 1000,
  };
  await fc.assert(
    fc.asyncProperty(file, fc.integer({ min: 1, max: 4000 }), async (bytes, chunkBytes) => {
      const input = Buffer.concat([Buffer.from(start), bytes]);
      const { generalCount: records, ...expected } = await decode(input, schema, { ...options, decoder: general });
      const { generalCount, ...actual } = await decode(input, schema, { ...options, chunkBytes });
      expect(actual).toEqual(expected);
      events += expected.events.length;
      scanned += Math.max(0, records - generalCount);
    }),
    seeded(runs),
  );
  // A scanner that declined everything would be equal too.
  expect(scanned).toBeGreaterThan(events / 10);
}

test.each(Object.keys(SCHEMAS))('the JSON scanner equals the general decoder: %s', (name) =>
  expectEqualDecoding(SCHEMAS[name], '{}\n', fileOf(jsonLine(SCHEMAS[name])), { type: 'json' }, 150),
);

test.each(Object.keys(SCHEMAS))(
  'the JSON scanner equals the general decoder on shapes that it has learnt: %s',
  (name) => expectEqualDecoding(SCHEMAS[name], '{}\n', fileOfFewShapes(SCHEMAS[name]), { type: 'json' }, 150),
);

test.each(Object.keys(SCHEMAS).flatMap((name) => [',', ' ', '\t', '.'].map((delimiter) => [name, delimiter])))(
  'the CSV scanner equals the general decoder: %s, split by %j',
  (name, delimiter) => {
    const schema = SCHEMAS[name];
    const header = ['unused', ...schema.columns.map(({ from }) => `"${from.replaceAll('"', '""')}"`)].join(delimiter);
    return expectEqualDecoding(
      schema,
      `${header}\n`,
      fileOf(csvLine(schema, delimiter)),
      { type: 'csv', delimiter },
      80,
    );
  },
);

test.each([',', 'either'])('the CSV scanner equals the general decoder with the decimal mark %j', (decimalMark) => {
  const format = { type: 'csv', delimiter: ';', decimalMark };
  return expectEqualDecoding(AMOUNTS, 'unused;x;price\n', fileOf(csvLine(AMOUNTS, ';')), format, 80);
});

test('the JSON scanner equals the general decoder with a decimal comma', () =>
  expectEqualDecoding(AMOUNTS, '{}\n', fileOf(jsonLine(AMOUNTS)), { type: 'json', decimalMark: ',' }, 80));

test('the JSON scanner equals the general decoder on dates, JSON and lists', () => {
  const listOf = (item) =>
    joined(
      one('['),
      fc.array(item, { maxLength: 3 }).map((all) => all.join(', ')),
      one(']'),
    );
  const values = {
    date: joined(
      one('"'),
      iso.map((time) => time.slice(0, 10)),
      often(one(''), one('T', '0')),
      one('"'),
    ),
    json: fc.oneof(junk, listOf(fraction), listOf(text.map(JSON.stringify))),
    'string[]': listOf(often(fc.string().map(JSON.stringify), junk)),
    'long[]': listOf(often(whole, fraction)),
  };
  const types = Object.keys(values);
  const line = fc.oneof(...types.map((type) => joined(one(`{"${type}":`), space, values[type], one('}'))));
  const schema = schemaOf(Object.fromEntries(types.map((type) => [type, type])));
  return expectEqualDecoding(schema, '{}\n', fileOf(line), { type: 'json' }, 150);
});

test('the text scanner equals the general decoder', () =>
  expectEqualDecoding(
    schemaOf({ value: 'string' }),
    'first\n',
    fileOf(joined(text, one('', '\r'))),
    { type: 'text' },
    100,
  ));

test('usual lines never leave the scanner', async () => {
  const schema = schemaOf({
    s: 'string',
    n: 'long',
    x: 'double',
    p: 'decimal(9,2)',
    b: 'boolean',
    ts: 'timestamp',
    d: { type: 'long', from: 'a.d' },
  });
  const lines = [
    '{"s":"a","n":1,"x":1.5,"p":2.50,"b":true,"ts":"2025-08-27T12:00:00.123Z","a":{"d":1}}',
    '{"ts": 1756296000000, "extra": [1, {"k": "v"}], "s": "Zo\\u00eb \\"\\ud83d\\ude00\\"", "n": "-9223372036854775807"}\r',
    '{"s":42,"x":null,"a":null,"ts":"2025-08-27 12:00:00+02:00"}',
  ];
  expect(await decode(lines.join('\n'), schema)).toMatchObject({ generalCount: 0, lines: [1, 2, 3] });
});

const LONG_TEXT = 'é'.repeat(40_000);
const manyKeys = (count) => Array.from({ length: count }, (_, key) => `"k${key}":${key}`).join();

test.each([
  [
    'more rows and text than one scan holds',
    5000,
    (n) => `{"s":"${n % 1000 ? 'x'.repeat(n % 300) : LONG_TEXT}","n":${n}}`,
    0,
  ],
  ['text longer than one scan holds', 3, (n) => `{"s":"${LONG_TEXT.repeat(n)}","n":${n}}`, 1],
  [
    'more shapes than can be learnt',
    70_000,
    (n) => `{"a${n % 7}":0,"b${n % 11}":0,"n":${n},"c${n % 1009}":0,"s":"v"}`,
    0,
  ],
  ['more values than a shape holds', 4, (n) => `{${manyKeys(1021 + n)},"n":${n},"s":"v"}`, 0],
])('the JSON scanner reads %s', async (_, count, lineOf, generalCount) => {
  const lines = Array.from({ length: count }, (_, n) => lineOf(n));
  const events = lines.map((line) => JSON.stringify(JSON.parse(line), ['s', 'n']));
  const decoded = await decode(`${lines.join('\n')}\n`, schemaOf({ s: 'string', n: 'long' }));
  expect(decoded.events.join('\n')).toBe(events.join('\n'));
  expect(decoded.generalCount).toBe(generalCount);
});

test('an unwanted object that the scanner has learnt is still checked at every byte', async () => {
  const line = '{"d":{"os":"a:{", "v" : [1,{"x":2}],"in":{"k\\"":-1.5,"e":{}},"z":null},"s":"v"}';
  const edits = [...line].flatMap((_, at) =>
    ['', ...'"{}[:,\\ 1x\t'].map((put) => line.slice(0, at) + put + line.slice(at + 1)),
  );
  const [input, schema] = [`${[line, line, ...edits].join('\n')}\n`, schemaOf({ s: 'string' })];
  const { generalCount, ...scanned } = await decode(input, schema);
  const { generalCount: lineCount, ...general } = await decode(input, schema, {
    decoder: new BlockDecoder(schema, false),
  });
  expect(scanned).toEqual(general);
  expect(lineCount - generalCount).toBeGreaterThan(general.events.length / 2);
});

test('decoders that take turns keep their own columns and zones', async () => {
  const schemas = ['Asia/Tokyo', 'UTC'].map((zone) => schemaOf({ [zone]: 'timestamp' }, { zone }));
  const decoders = schemas.map((schema) => new BlockDecoder(schema));
  const line = '{"Asia/Tokyo":"2025-08-27 12:00:00","UTC":"2025-08-27 12:00:00"}\n';
  const events = [];
  for (const turn of [0, 1, 0]) events.push(...(await decode(line, schemas[turn], { decoder: decoders[turn] })).events);
  expect(events.map((event) => new Date(Object.values(JSON.parse(event))[0]).getUTCHours())).toEqual([3, 12, 3]);
});

const TYPES = ['string', 'long', 'double', 'decimal(10,2)', 'timestamp'];

test.each(TYPES)('a key that is read as a %s and as another type is read whole by both', async (first) => {
  const lines = ['19', '19.99', '1e3', '2.5e2', '1.7e9', '"1.5"', '19'].map((value) => `{"v":${value}}\n`).join('');
  for (const second of TYPES) {
    const schema = schemaOf({ a: { type: first, from: 'v' }, b: { type: second, from: 'v' } });
    const { generalCount, ...expected } = await decode(lines, schema, { decoder: new BlockDecoder(schema, false) });
    expect(await decode(lines, schema), second).toMatchObject(expected);
  }
});

test('a CSV row of white space is no event', async () => {
  const spaces = Array.from({ length: 0xff00 }, (_, unit) => String.fromCharCode(unit)).filter((unit) =>
    /[^\S\n]/.test(unit),
  );
  const text = `x\ty\n${spaces.map((space) => ` ${space}\t \n`).join('')}あ\t \n`;
  const { events } = await decode(text, schemaOf({ x: 'string', y: 'string' }), {
    format: { type: 'csv', delimiter: '\t' },
  });
  expect(events).toEqual(['{"x":"あ","y":" "}']);
});

test('a NULL holds nothing of an earlier block', () => {
  const schema = schemaOf({ n: 'long', wide: 'decimal(30,4)' });
  const encoded = (decoder, line) => decoder.decode(blockOf([Buffer.from(line)], { type: 'json' }), 0).events;
  const scanning = new BlockDecoder(schema);
  encoded(scanning, '{"n":77,"wide":-77}\n');
  expect(encoded(scanning, '{}\n')).toEqual(encoded(new BlockDecoder(schema, false), '{}\n'));
});

test.each([
  [
    { type: 'json' },
    '{"id":1}\n{"id":2,"k":null}\n{"id":3,"k":"own"}\n{"id":4,"k":null}\n{"id":5,"d":null}\n{"id":6}\n',
  ],
  [{ type: 'csv', delimiter: 44, fields: [0, 1, -1, -1, -1, -1], fieldCount: 2, header: 'id,k' }, '1,own\n2,\n'],
])('the scanner gives defaults as the general decoder does, and keeps their lines: %j', (layout, lines) => {
  const columns = { id: 'long', k: 'string', t: 'timestamp', d: 'decimal(30,2)', x: 'double', b: 'boolean' };
  const schema = schemaOf(columns, { time: 't' });
  const decodeWith = (useScanner, defaults) =>
    new BlockDecoder(schema, useScanner).decode(blockOf([Buffer.from(lines)], { ...layout, defaults }), 2e15);
  for (const [x, isScanned] of [
    ['1.5', true],
    [null, true],
    ['bad', false],
  ]) {
    const defaults = [undefined, 'é', '2025-08-27', '-12345678901234567890123.45', x, 'yes'];
    const [scanned, general] = [decodeWith(true, defaults), decodeWith(false, defaults)];
    expect(scanned).toEqual({ ...general, generalCount: isScanned ? 0 : general.lineCount });
  }
});

const FORMAT_FIELDS = {
  Y: often(padded(1960, 2027, 4), padded(0, 9999, 4)),
  y: padded(0, 99),
  m: often(padded(1, 12), padded(0, 13, 1)),
  b: often(one('Jan', 'may', 'JUN', 'Sept', 'December'), one('Ju', 'Junk', 'Septembers', 'Mar ')),
  d: often(padded(1, 28), padded(0, 32, 1)),
  H: often(padded(0, 23), padded(0, 24, 1)),
  I: often(padded(1, 12), padded(0, 13, 1)),
  p: often(one('AM', 'pm'), one('', 'XM')),
  M: often(padded(0, 59), padded(0, 60, 1)),
  S: often(padded(0, 59), padded(0, 60, 1)),
  f: digits(9),
  z: often(one('Z', '+0530', '-08:00'), one('z', '+5', '+530', '+2400', 'UTC', '+05:3')),
  a: often(one('Mon', 'Wednesday'), one('Mo', 'Wednesdays')),
};

test.each([
  ['timestamp', '%d/%m/%Y %H:%M:%S'],
  ['timestamp', '%Y%m%d%H%M%S'],
  ['timestamp', '%a, %b %d %y  %I:%M %p'],
  ['timestamp', '%Y-%m-%dT%H:%M:%S.%f%z'],
  ['date', '%m.%d.%Y'],
])('the scanners equal the general decoder on a %s with the format %s', async (type, format) => {
  const schema = { ...schemaOf({ at: { type, format }, n: 'long' }), zone: 'Europe/Berlin' };
  const write = (token) => FORMAT_FIELDS[token[1]] ?? often(one(token), one('', ' ', `${token} `, token.toLowerCase()));
  const time = joined(...format.match(/%?./g).map(write));
  const json = often(joined(one('{"at":"'), time, one('","n":1}')), joined(one('{"at":'), time, one('}')));
  await expectEqualDecoding(schema, '{}\n', fileOf(json), { type: 'json' }, 40);
  await expectEqualDecoding(
    schema,
    'at/n\n',
    fileOf(joined(one('"'), time, one('"/1'))),
    { type: 'csv', delimiter: '/' },
    20,
  );
  await expectEqualDecoding(schema, 'at;n\n', fileOf(joined(time, one(';1'))), { type: 'csv', delimiter: ';' }, 20);
});
