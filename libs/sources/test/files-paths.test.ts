import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Landing, lines } from './landing.ts';

describe('a pattern', () => {
  const NAMES = [
    'a.jsonl',
    'b.csv',
    'x/a.jsonl',
    'x/y/a.jsonl',
    'x/_t/a.jsonl',
    '_a.jsonl',
    'c.tmp',
    '[ab].jsonl',
    '.d',
  ];

  test.each([
    ['in/*.jsonl', ['[ab].jsonl', 'a.jsonl']],
    ['in/**/a.jsonl', ['a.jsonl', 'x/a.jsonl', 'x/y/a.jsonl']],
    ['in/{a,b,c}.*', ['a.jsonl', 'b.csv']],
    ['in/[a-b].*l', ['a.jsonl']],
    ['in/?', ['x/a.jsonl', 'x/y/a.jsonl']],
    ['in/**', ['[ab].jsonl', 'a.jsonl', 'b.csv', 'x/a.jsonl', 'x/y/a.jsonl']],
    ['in/_*', ['_a.jsonl']],
    ['in/[ab].jsonl', ['[ab].jsonl']],
  ])('%s gives %j', async (path, names) => {
    const landing = new Landing({ path });
    for (const name of NAMES) landing.log(1, name);
    await landing.once();
    expect(landing.ids.map((id) => NAMES[id])).toEqual(names);
  });

  test('that matches nothing gives a warning, and one with no folder to search is an error', async () => {
    const landing = new Landing({ path: 'in/*.csv' });
    await landing.once();
    expect(landing.warnings).toEqual([expect.stringMatching(/no file matches .*in\/\*\.csv/)]);
    for (const path of ['other/*.csv', 'in[1]'])
      await expect(new Landing({ path }).once()).rejects.toThrow('does not exist');
  });
});

describe('key=value folders', () => {
  const SCHEMA = {
    id: 'long',
    region: 'string',
    day: { type: 'timestamp', required: true },
    n: { type: 'long', from: 'Shard' },
  };
  const DAY = '2025-08-27T00:00:00.000Z';
  const rowsOf = (events) => events.map((event) => Object.values(event));

  test.each([
    [{ format: 'jsonl' }, '{"id":1}\n{"id":2}\n'],
    [{ format: 'json' }, '[\n{"id": 1},\n{"id": 2}]'],
    [{ format: 'jsonl' }, gzipSync('{"id":1}\n{"id":2}\n')],
    [{ format: 'csv' }, 'id\n1\n2\n'],
    [{ format: 'csv', header: false }, '1\n2\n'],
  ])('give typed columns with %j', async (keys, content) => {
    const landing = new Landing(keys, SCHEMA);
    landing.keys.time = { column: 'day' };
    landing.put('region=a/day=2025-08-27/region=S%C3%A3o%2FPaulo/shard=7/f', content);
    landing.put('region=__HIVE_DEFAULT_PARTITION__/day=2025-08-27 00%3A00%3A00/shard=/f', content);
    expect(rowsOf(await landing.once())).toEqual([
      [1, null, DAY, null],
      [2, null, DAY, null],
      [1, 'São/Paulo', DAY, 7],
      [2, 'São/Paulo', DAY, 7],
    ]);
    expect([landing.warnings, landing.watchWarnings]).toEqual([[], []]);
  });

  test('give columns to lines of text, if the path names them', async () => {
    const landing = new Landing({ path: 'in/host=*', format: 'text' }, { value: 'string', host: 'string' });
    landing.put('host=a/log', 'hello\n');
    expect(await landing.once()).toEqual([{ value: 'hello', host: 'a' }]);
  });

  test.each([
    ['jsonl', '{"id":1,"k":"own"}\n{"id":2,"k":null}\n{"id":3,"K":"own"}\n{"id":4}\n', ['own', null, 'own', 'folder']],
    ['csv', 'id,k\n1,own\n2,\n3\n', ['own', null, null]],
  ])("give way to a %s record's own field, even if that is NULL", async (format, content, values) => {
    const landing = new Landing({ format }, { id: 'long', k: 'string' });
    landing.put('k=folder/f', content);
    expect((await landing.once()).map(({ k }) => k)).toEqual(values);
  });

  test.each([
    [{ format: 'jsonl' }, '{"id":1} \n', { record: '{"id":1,"n":"a,\\"b"} ' }],
    [{ format: 'csv' }, 'id\n1\n', { header: 'n,id', record: '"a,""b",1' }],
    [{ format: 'csv', header: false }, '1\n', { record: '1,"a,""b"' }],
  ])('reject records for a bad value, which the dead letter keeps, with %j', async (keys, content, letter) => {
    const landing = new Landing(keys, { id: 'long', n: 'long' });
    landing.put('n=a,"b/f', content);
    expect(await landing.once()).toEqual([]);
    expect(landing.rejected).toMatchObject([{ ...letter, reason: expect.stringMatching(/^n: "a,\\"b" is not/) }]);
  });

  test('make equal files distinct, and are those of the recorded name when a batch is replayed', async () => {
    const landing = new Landing({}, { id: 'long', k: 'string' });
    landing.put('k=a/f', lines(0, 1));
    await landing.once();
    landing.copy('k=a/f', 'k=b/f', true);
    landing.delete('k=a/f');
    await landing.once();
    await landing.replay();
    expect([landing.events.map((text) => JSON.parse(text).k), landing.warnings]).toEqual([['a', 'b'], []]);
  });
});
