import { linkSync, statSync, symlinkSync, truncateSync } from 'node:fs';
import { gunzipSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { Landing, lines } from './landing.ts';
import { range } from './source-reading.ts';

const naming = (...names) => expect.toSatisfy((warning) => names.every((name) => warning.includes(`in/${name}`)));

const ROTATIONS = [
  'create',
  'create compress',
  'create delaycompress',
  'create dateext compress',
  'create olddir delaycompress',
  'create extension compress',
  'copytruncate',
  'copytruncate compress',
  'copytruncate dateext olddir delaycompress',
];

describe.each(ROTATIONS)('rotation with %s', (directives) => {
  test.each(['jsonl', 'csv'])('gives each line of %s once, however often it happens between runs', async (format) => {
    const landing = new Landing({ format });
    for (const counts of [[], [0], [2, 400, 1], [3], [0, 0]]) {
      landing.log(3);
      await landing.once();
      for (const count of counts) {
        landing.log(count);
        landing.rotate(directives);
      }
    }
    await landing.once();
    landing.expectAllOnce();
    expect(landing.warnings).toEqual([]);
  });

  test('does not change what the recorded batches give after a restore, or what is read after them', async () => {
    const landing = new Landing();
    for (const count of [3, 500, 2]) {
      landing.log(count);
      await landing.once();
      landing.log(1);
      landing.rotate(directives);
      await landing.once();
    }
    const { ids } = landing;
    landing.rotate(directives);
    await landing.replay();
    expect(landing.ids).toEqual(ids);
    await landing.once();
    landing.expectAllOnce();
  });
});

describe.each(['create compress', 'copytruncate', 'copytruncate compress'])('rotation with %s', (directives) => {
  test.each(['goes on', 'is killed'])('in the middle of a batch loses nothing, when the run %s', async (fate) => {
    const landing = new Landing({ path: 'in/app.log' });
    landing.log(6000, 'app.log', 'x'.repeat(1000));
    let steps = 0;
    await landing.once(() => {
      if (++steps > 1) return false;
      landing.rotate(directives);
      landing.log(6000, 'app.log', 'y'.repeat(1100));
      return fate === 'is killed';
    });
    await landing.once();
    landing.expectAllOnce();
  });
});

test.each(range(0, ROTATIONS.length + 1))(
  'any mix of writes, rotations and kills gives each line once (%i)',
  async (seed) => {
    let state = seed + 1 + Number(process.env.TEST_SEED ?? 0) * 100;
    const below = (limit) => {
      state = (state * 48_271) % 2_147_483_647;
      return (state >> 4) % limit;
    };
    const landing = new Landing({ format: below(2) ? 'csv' : 'jsonl', max_files_per_trigger: 1 + below(3) });
    landing.log(1);
    for (let turn = 0; turn < 50; turn++) {
      const move = below(6);
      if (move < 3) landing.log(1 + below(300));
      else if (move === 3) landing.rotate(ROTATIONS[seed] ?? 'copy delaycompress');
      else await landing.once(() => below(3) === 0);
    }
    await landing.once();
    landing.expectAllOnce();
  },
);

test('a run that follows gives each line once, whichever step of a rotation it looks at', async () => {
  const landing = new Landing();
  let nowMs = Date.now() + 600_000;
  landing.now = () => nowMs;
  const run = await landing.open();
  const halfOf = (bytes) => bytes.subarray(0, bytes.length >> 1);
  for (const step of [
    () => landing.log(2000),
    () => landing.put('app.log.1', ''),
    () => landing.put('app.log.1', halfOf(landing.bytes('app.log'))),
    () => landing.copy('app.log', 'app.log.1'),
    () => landing.log(2),
    () => truncateSync(landing.at('app.log')),
    () => landing.log(3),
    () => landing.put('app.log.1.gz', gzipSync(landing.bytes('app.log.1')).subarray(0, 10)),
    () => landing.put('app.log.1.gz', halfOf(gzipSync(landing.bytes('app.log.1')))),
    () => landing.copy('app.log.1', 'app.log.1.gz'),
    () => landing.delete('app.log.1'),
    () => landing.rename('app.log.1.gz', 'app.log.2.gz'),
    () => landing.rename('app.log', 'app.log.1'),
    () => landing.log(4, 'app.log.1'),
    () => landing.log(5),
  ]) {
    step();
    nowMs += 5000;
    // A listing that finds something to read is not followed by a rest.
    landing.log(1, 'other');
    while ((await run.next()).inputs.length === 0);
  }
  landing.expectAllOnce();
});

test.each([
  ['grows and is renamed', (landing) => [landing.log(2, 'a'), landing.rename('a', 'sub/b')]],
  ['grows and is gzipped', (landing) => [landing.log(2, 'a'), landing.gzip('a')]],
  ['is gzipped into a subfolder', (landing) => [landing.copy('a', 'done/a.gz'), landing.delete('a')]],
  ['is gzipped and kept', (landing) => landing.copy('a', 'a.gz')],
  ['is moved from another disk', (landing) => [landing.copy('a', 'done/a', true), landing.delete('a')]],
  [
    'is written anew with more lines',
    (landing) => [landing.copy('a', '.a'), landing.log(2, '.a'), landing.rename('.a', 'a')],
  ],
  ['gains a hard link', (landing) => [linkSync(landing.at('a'), landing.at('b')), landing.log(1, 'a')]],
  ['gains a symbolic link', (landing) => symlinkSync('a', landing.at('current'))],
])('a file that %s counts once, with no warning', async (_, change) => {
  const landing = new Landing();
  landing.log(300, 'a');
  await landing.once();
  change(landing);
  await landing.once();
  await landing.once();
  landing.expectAllOnce();
  expect(landing.warnings).toEqual([]);
});

test.each([1, 2])(
  'a gzipped file of %i members counts once when it is inflated, and gzipped again',
  async (members) => {
    const landing = new Landing();
    landing.put('a.gz', Buffer.concat(range(0, members).map((at) => gzipSync(lines(at * 900, (at + 1) * 900)))));
    landing.written = members * 900;
    await landing.once();
    landing.put('a', gunzipSync(landing.bytes('a.gz')));
    landing.delete('a.gz');
    await landing.once();
    landing.log(1, 'a');
    landing.gzip('a');
    await landing.once();
    landing.expectAllOnce();
  },
);

test('a file and its gzipped form count once when they are first found together, even if that is half written', async () => {
  const landing = new Landing();
  landing.log(5000, 'a');
  landing.log(5000, 'b');
  landing.copy('a', 'a.gz');
  landing.put('b.gz', gzipSync(landing.bytes('b')).subarray(0, 3000));
  await landing.once();
  landing.gzip('b');
  await landing.once();
  landing.expectAllOnce();
});

test.each([
  ['beside it', 'b', () => {}],
  ['with the next number', 'a-2.jsonl', () => {}],
  ['of the same name in another folder', 'sub/a.jsonl', () => {}],
  ['after it was removed, which frees its inode', 'b', (landing) => landing.delete('a.jsonl')],
])('an equal file %s counts too, with a warning that names both', async (_, name, before) => {
  const landing = new Landing();
  landing.put('a.jsonl', lines(0, 2));
  await landing.once();
  await expect
    .poll(() => Date.now() - statSync(landing.at('a.jsonl')).birthtimeMs, { interval: 5 })
    .toBeGreaterThan(15);
  before(landing);
  landing.put(name, lines(0, 2));
  await landing.once();
  expect([landing.ids, landing.warnings]).toEqual([[0, 1, 0, 1], [naming('a.jsonl', name)]]);
});

test.each(['create', 'create compress'])(
  'a log that repeats the one before it counts too, after %s',
  async (directives) => {
    const landing = new Landing();
    for (const _ of range(0, 3)) {
      landing.put('app.log', lines(0, 2));
      await landing.once();
      landing.rotate(directives);
    }
    await landing.once();
    expect(landing.ids).toEqual([0, 1, 0, 1, 0, 1]);
  },
);

test.each([
  ['copied and removed', 'done/a', (landing) => [landing.copy('a', 'done/a'), landing.delete('a')]],
  ['moved to a new name with its time', 'b', (landing) => [landing.copy('a', 'b', true), landing.delete('a')]],
  ['copied to a rotated name', 'a.1', (landing) => landing.copy('a', 'a.1')],
  ['written again', 'a', (landing) => [landing.copy('a', '.a'), landing.rename('.a', 'a')]],
])('a file that is %s counts once, with a warning that names both', async (_, name, change) => {
  const landing = new Landing();
  landing.log(3, 'a');
  await landing.once();
  change(landing);
  await landing.once();
  await landing.once();
  landing.expectAllOnce();
  expect(landing.warnings).toEqual([naming('a', name)]);
});

test('among many files that begin alike, each is still known by its name, its time or its text', async () => {
  const landing = new Landing();
  const text = (id) => `{"pad":"${'x'.repeat(64)}","id":${id}}\n`;
  for (const id of range(0, 80)) landing.put(`part-${id}.log`, text(id));
  await landing.once();
  landing.gzip('part-1.log');
  landing.copy('part-2.log', 'old/part-2.1.log');
  landing.copy('part-3.log', 'moved', true);
  for (const id of [2, 3]) landing.delete(`part-${id}.log`);
  landing.put('equal', text(4));
  expect(await landing.once()).toEqual([{ id: 4 }]);
  expect(landing.warnings).toContainEqual(naming('equal', 'part-4.log'));
});

test('what was taken for a copy is read whole once it goes its own way', async () => {
  const landing = new Landing();
  landing.put('a', lines(0, 2));
  landing.put('a.1', lines(0, 1));
  await landing.once();
  landing.append('a.1', lines(5, 6));
  await landing.once();
  expect(landing.ids).toEqual([0, 1, 0, 5]);
});

test('CSV files that share a header or first rows are distinct, and empty files are nothing to warn of', async () => {
  const landing = new Landing({ format: 'csv' });
  const files = { a: 'id\n', b: 'id\n', 'a.1': 'id\n1\n2\n', c: 'id\n1\n3\n', d: '', e: '' };
  for (const [name, text] of Object.entries(files)) {
    landing.put(name, text);
    await landing.once();
  }
  landing.delete('c');
  landing.put('c.1', 'id\n1\n4\n');
  landing.put('d', 'id\n5\n');
  await landing.once();
  expect([landing.ids, landing.warnings]).toEqual([[1, 2, 1, 3, 1, 4, 5], []]);
});

test('a copy that takes the name of a file with only a header is still known as a copy', async () => {
  const landing = new Landing({ format: 'csv' });
  landing.log(0, 'app.log.1');
  landing.log(3);
  await landing.once();
  landing.copy('app.log', '.copy');
  landing.rename('.copy', 'app.log.1');
  landing.put('app.log', '');
  await landing.once();
  landing.expectAllOnce();
});

test('the last lines of a file are read when it is rotated to a name that the path does not match', async () => {
  const landing = new Landing({ path: 'in/*.log', max_files_per_trigger: 1 });
  for (const directives of ['create', 'copytruncate compress']) {
    landing.log(2);
    await landing.once();
    landing.log(2);
    landing.rotate(directives);
  }
  landing.log(2);
  await landing.once();
  expect([landing.ids, landing.warnings]).toEqual([range(0, 10), []]);
});

describe.each(ROTATIONS.filter((one) => !/olddir|extension/.test(one)))('unmatched rotation with %s', (directives) => {
  test.each(['jsonl', 'csv'])('gives each line of %s once, over any writes, rotations and kills', async (format) => {
    let state = 1 + ROTATIONS.indexOf(directives) + format.length * 10 + Number(process.env.TEST_SEED ?? 0) * 100;
    const below = (limit) => {
      state = (state * 48_271) % 2_147_483_647;
      return (state >> 4) % limit;
    };
    const landing = new Landing({ path: 'in/*.log', format, max_files_per_trigger: 1 + below(2) });
    landing.log(1);
    await landing.once();
    for (let turn = 0; turn < 50; turn++) {
      const move = below(6);
      if (move < 2) landing.log(below(3) * 40);
      else if (move < 4) landing.rotate(directives);
      else await landing.once(() => below(3) === 0);
    }
    await landing.once();
    landing.expectAllOnce();
  });
});

test('lines are read that a writer adds after its log has been given a name that the path does not match', async () => {
  const landing = new Landing({ path: 'in/app.log' });
  landing.log(2);
  await landing.once();
  landing.rotate('create');
  await landing.once();
  landing.log(2, 'app.log.1');
  await landing.once();
  expect([landing.ids, landing.warnings]).toEqual([range(0, 4), []]);
});

test('an unmatched file is not read for having a rotated name, if its log was not rotated to it', async () => {
  const landing = new Landing({ path: 'in/*.log' });
  landing.put('app.log.1', lines(50, 51));
  landing.log(2);
  landing.put('app.log.old', lines(60, 61));
  for (const change of [() => {}, () => landing.log(1), () => landing.delete('app.log')]) {
    change();
    await landing.once();
  }
  landing.expectAllOnce();
});

test('a file that is gone from an unfinished batch is named, and its rest is read when it is put back', async () => {
  const landing = new Landing();
  for (const name of ['a', 'b', 'c']) landing.log(2, name);
  await landing.once(() => true);
  landing.rename('b', '../b');
  await landing.once();
  expect(landing.rejected.splice(0)).toMatchObject([
    { origin: 'in/b', reason: expect.stringContaining('was removed') },
  ]);
  expect(landing.warnings).toEqual([naming('b')]);
  landing.rename('../b', 'b');
  await landing.once();
  landing.expectAllOnce();
});

test('a file that a replay needs and cannot find stops it, unless the loss is accepted', async () => {
  const landing = new Landing();
  for (const name of ['a', 'b']) landing.log(2, name);
  await landing.once();
  landing.put('a', lines(7, 9));
  await expect(landing.replay()).rejects.toThrow(/^in\/a must be read again.*on_data_loss: skip/s);
  landing.keys.source.on_data_loss = 'skip';
  await landing.replay();
  expect([landing.ids, landing.warnings]).toEqual([[2, 3], [naming('a')]]);
});

describe('records of version 1', () => {
  // As the first release wrote them for '{"id":0}\n{"id":1}\n' and '{"id":2}\n{"id":3}\n'.
  const FINISHED =
    '{"sizeBytes":18,"digest":"_FFf5i0kAt7uCfdk","modifiedMs":1798109340592.694,"inode":10102316,"linesRead":2,"isFinished":true,"generation":1}';
  const HALF_READ =
    '{"sizeBytes":18,"digest":"0mLB6YRG_C6TwvJg","modifiedMs":1798109340592.694,"inode":10102317,"linesRead":1,"isFinished":false,"generation":1}';

  test.each([
    ['stay', () => {}],
    ['have been gzipped', (landing) => [landing.gzip('a'), landing.gzip('b')]],
    ['have been rotated', (landing) => [landing.rename('a', 'a.1'), landing.rename('b', 'b.1')]],
  ])('go on from where they were, if their files %s', async (_, change) => {
    const landing = new Landing();
    landing.positions.set('file:in/a', FINISHED).set('file:in/b', HALF_READ);
    landing.put('a', '{"id":0}\n{"id":1}\n{"id":4}\n');
    landing.put('b', '{"id":2}\n{"id":3}\n');
    change(landing);
    await landing.once();
    await landing.once();
    expect(landing.ids).toEqual([3, 4]);
  });

  test('are followed by version 2, and any later one is refused', async () => {
    const landing = new Landing();
    landing.positions.set('file:in/a', FINISHED.replace('{', '{"version":3,'));
    await expect(landing.once()).rejects.toThrow('in/a has format version 3');
  });
});
