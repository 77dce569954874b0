// Generated values, lines and files, both usual and damaged, for the scanners' tests.

import fc from 'fast-check';

export const often = (usual, ...odd) => fc.oneof({ weight: 12 * odd.length, arbitrary: usual }, ...odd);
export const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''));
export const one = (...options) => fc.constantFrom(...options);
export const padded = (min, max, width = 2) =>
  fc.integer({ min, max }).map((value) => String(value).padStart(width, '0'));

export const text = fc.oneof(
  fc.string(),
  fc.string({ unit: 'binary' }),
  fc.string({ unit: one('"', '\\', '\n', '\0', ',', ' ', 'é', '😀', 'a') }),
);
export const digits = (maxLength) => fc.string({ unit: one(...'0123456789'), minLength: 1, maxLength, size: 'max' });
export const whole = often(
  fc.oneof(fc.integer(), fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })).map(String),
  one(
    '9223372036854775807',
    '9223372036854775808',
    '-9223372036854775808',
    '-9223372036854775809',
    '-4503603922337792',
    '-0',
    '007',
    '1.0',
    '1e3',
    '+1',
    '-',
  ),
  digits(22),
);
export const fraction = often(
  joined(fc.integer({ min: -99_999, max: 99_999 }), one('', '.5', '.25', '.00', '.07')),
  joined(one('', '-'), digits(18), one('.'), digits(18)),
  fc.double().map(String),
  joined(digits(4), one(',', '.'), digits(4), one('', '', ',5', '.5')),
  one('1.', '.5', '1e', '1e999', '-0.0', '1E-2', '1e-20', '99999999.995', '100000000'),
);
export const iso = joined(
  often(padded(1960, 2030, 4), padded(0, 9999, 4)),
  joined(one('-'), often(padded(1, 12), padded(0, 13)), one('-'), often(padded(1, 28), padded(0, 32))),
  often(one('T', ' '), one('t', '_')),
  joined(
    often(padded(0, 23), one('24', '7')),
    one(':'),
    often(padded(0, 59), one('60')),
    often(joined(one(':'), padded(0, 60)), one('')),
  ),
  often(one('', '.123', '.5'), joined(one('.'), digits(10)), one('.', ',5')),
  often(one('Z', '', '+05:30', '-08:00'), one('z', '+0530', '+05', '+24:00', ' UTC', '+05:301')),
);
const epoch = often(joined(digits(19), one('', '.5', '.1234567')), one('20250827', '-1', '1e9', '0'));
const VALUES = {
  string: text,
  long: whole,
  double: fraction,
  boolean: often(one('true', 'false'), one('TRUE', '1', 'truer', 'fals')),
  timestamp: fc.oneof(iso, iso, epoch),
};
const anyValue = fc.oneof(...Object.values(VALUES), one('', ' '));
const valueFor = ({ type }) => often(VALUES[type.name] ?? fraction, anyValue);

const escaped = (value) =>
  JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
export const space = often(one(''), one(' ', '\t', ' \r'));
export const junk = fc.oneof(
  fc.json({ maxDepth: 3 }),
  one(
    '"\\ud800"',
    '"\\udc00x"',
    '"\\x"',
    '"\\u12"',
    '[1,]',
    '{"a"}',
    '01',
    'nul',
    `${'['.repeat(40)}${']'.repeat(40)}`,
  ),
);

function jsonValueFor(column) {
  const isWritten = (value) => column.type.name !== 'string' && !value.includes(':') && !value.includes('\n');
  const json = fc
    .tuple(valueFor(column), fc.nat(9))
    .map(([value, style]) =>
      style > 2 && isWritten(value) ? value : style % 2 ? escaped(value) : JSON.stringify(value),
    );
  return often(json, one('null'), junk, whole);
}

function memberFor(column, value) {
  const path = column.from.split('.');
  const key = (name) =>
    often(
      one(JSON.stringify(name)),
      one(JSON.stringify(name.toUpperCase()), JSON.stringify(` ${name}`), escaped(name)),
    );
  const member = (name, value) => joined(space, key(name), space, one(':'), space, value, space);
  if (path.length === 1) return member(path[0], value);
  return often(
    member(path[0], joined(one('{'), member(path[1], value), one('}'))),
    member(column.from, value),
    member(path[0], junk),
  );
}

const extraValue = often(fc.json({ maxDepth: 2 }), junk);

/** `valueAt` gives the values of a column, and at the index after the last, those of a key that no column wants. */
export function jsonLine(
  { columns },
  valueAt = (index) => (columns[index] ? jsonValueFor(columns[index]) : extraValue),
) {
  const extra = joined(one('"other"', '"ids"', '"é"', '""', '"i"'), one(':'), valueAt(columns.length));
  const wanted = columns.map((column, index) => memberFor(column, valueAt(index)));
  const members = fc.tuple(...wanted, extra, fc.oneof(...wanted));
  const chosen = members.chain((all) =>
    often(fc.shuffledSubarray(all.slice(0, -1), { minLength: all.length - 2 }), fc.shuffledSubarray(all)),
  );
  return joined(
    space,
    chosen.map((some) => `{${some.join(',')}}`),
    space,
  );
}

/** Files whose lines come in a few shapes, as the scanner learns them, and differ in their values. */
export function fileOfFewShapes(schema) {
  const values = fc.tuple(...schema.columns.map(jsonValueFor), extraValue);
  const shape = jsonLine(schema, (index) => one(`<${index}>`));
  const lineOf = (shapes) =>
    fc.tuple(one(...shapes), values).map(([line, texts]) => line.replace(/<(\d)>/g, (_, index) => texts[index]));
  return fc.array(shape, { minLength: 1, maxLength: 3 }).chain((shapes) => fileOf(lineOf(shapes)));
}

export function csvLine({ columns }, delimiter) {
  const quoted = (value) => `"${value.replaceAll('"', '""')}"`;
  const field = (column) =>
    fc
      .tuple(valueFor(column), fc.nat(40))
      .map(([value, style]) =>
        style > 0 && (style < 8 || /["\n]/.test(value) || value.includes(delimiter)) ? quoted(value) : value,
      );
  const fields = fc.tuple(field(columns[0]), ...columns.map(field));
  return joined(
    often(
      fields,
      fields.map((all) => all.slice(1)),
      fields.map((all) => [...all, '']),
    ).map((all) => all.join(delimiter)),
    one('', '\r'),
  );
}

/** Lines of which a few have a byte changed or are cut short. */
export function fileOf(line) {
  const damage = fc.tuple(line, fc.nat(), fc.option(fc.nat(127))).map(([whole, position, byte]) => {
    const bytes = Buffer.from(whole || ' ');
    if (byte === null) return bytes.subarray(0, position % bytes.length);
    bytes[position % bytes.length] = byte;
    return bytes;
  });
  const lines = fc.array(
    often(
      line.map((whole) => Buffer.from(whole)),
      damage,
    ),
    { minLength: 1, maxLength: 30, size: 'max' },
  );
  return lines.map((all) => Buffer.concat(all.flatMap((bytes) => [bytes, Buffer.from('\n')])));
}
