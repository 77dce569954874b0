import {
  appendFileSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { gzipSync } from 'node:zlib';
import { toLines } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { TailSource } from '../src/tail/tail-source.ts';
import { range, SourceReading } from './source-reading.ts';

class Logs extends SourceReading {
  private written = 0;

  constructor(keys = {}, schema = { id: 'long' }) {
    super({ type: 'tail', path: 'logs/app.log', ...keys }, schema);
    mkdirSync(this.path('logs'));
  }

  createSource(pipeline, options) {
    return new TailSource(
      pipeline.streams[0].source,
      { ...pipeline, ...pipeline.streams[0] },
      options,
      this.batchBytes,
    );
  }

  at(name) {
    return this.path(`logs/${name}`);
  }

  append(text, name = 'app.log') {
    appendFileSync(this.at(name), text);
  }

  /** Writes the next numbered events. */
  log(count, name = 'app.log', pad = '') {
    this.append(toLines(range(this.written, this.written + count).map((id) => ({ id, pad }))), name);
    this.written += count;
  }

  /** As logrotate does it. */
  rotate(how, isCompressed = false) {
    for (let age = 40; age >= 1; age--) {
      for (const end of ['', '.gz'])
        if (existsSync(this.at(`app.log.${age}${end}`)))
          renameSync(this.at(`app.log.${age}${end}`), this.at(`app.log.${age + 1}${end}`));
    }
    (how === 'rename' ? renameSync : copyFileSync)(this.at('app.log'), this.at('app.log.1'));
    writeFileSync(this.at('app.log'), '');
    if (!isCompressed) return;
    writeFileSync(this.at('app.log.1.gz'), gzipSync(readFileSync(this.at('app.log.1'))));
    this.remove('logs/app.log.1');
  }

  /** Puts the clock past the grace that a rotated file is given. */
  later() {
    this.now = () => Date.now() + 60_000;
  }

  async following() {
    const run = await this.open();
    await run.next();
    return run;
  }

  expectAllOnce() {
    expect(this.ids.sort((a, b) => a - b).join()).toBe(range(0, this.written).join());
    expect(this.rejected).toEqual([]);
  }
}

describe.each([
  ['rename', false],
  ['rename', true],
  ['copytruncate', false],
  ['copytruncate', true],
])('rotation by %s, compressed: %s', (how, isCompressed) => {
  test.each(['logs/app.log', 'logs', 'logs/*.log*'])('while stopped, even thrice, with the path %s', async (path) => {
    const logs = new Logs({ path });
    logs.log(3);
    await logs.once();
    for (const count of [2, 40, 1]) {
      logs.log(count);
      logs.rotate(how, isCompressed);
    }
    logs.log(100);
    await logs.once();
    logs.rotate(how, isCompressed);
    expect(await logs.once()).toEqual([]);
    logs.expectAllOnce();
    expect([logs.warnings, Object.keys(logs.splits)]).toEqual([[], ['tail:logs/app.log']]);
  });

  test.each(['goes on', 'crashes'])('in the middle of a batch, when the run %s', async (fate) => {
    const logs = new Logs();
    logs.log(30_000, 'app.log', 'x'.repeat(200));
    let steps = 0;
    await logs.once(() => {
      if (++steps > 1) return false;
      logs.rotate(how, isCompressed);
      logs.log(30_000, 'app.log', 'y'.repeat(220));
      return fate === 'crashes';
    });
    await logs.once();
    logs.expectAllOnce();
  });
});

test.each([1, 2, 3, 4])('any mix of writes, rotations and crashes gives each line once (seed %i)', async (seed) => {
  let state = seed;
  const below = (limit) => {
    state = (state * 48_271) % 2_147_483_647;
    return (state >> 4) % limit;
  };
  const logs = new Logs({ path: seed % 2 ? 'logs' : 'logs/app.log' });
  logs.batchBytes = 200;
  logs.log(1);
  await logs.once();
  let run = await logs.following();
  for (let turn = 0; turn < 60; turn++) {
    const move = below(6);
    if (move < 3) logs.log(1 + below(30));
    else if (move === 3) logs.rotate(below(2) ? 'rename' : 'copytruncate', below(2) === 0);
    else if (!(await run.next(() => below(4) === 0))) {
      await run.close();
      run = await logs.following();
    }
  }
  await run.close();
  await logs.once();
  logs.expectAllOnce();
});

test('a partial line waits for its end, across runs, and lines keep their numbers', async () => {
  const logs = new Logs();
  logs.append('\ufeff{"id": 1}\r\n{"id": 2');
  expect(await logs.once()).toEqual([{ id: 1 }]);
  expect(logs.warnings).toEqual(['the last 8B of logs/app.log will be read when a newline ends them.']);
  expect(await logs.once()).toEqual([]);
  logs.append('3}\n[{"id": 9}\n{"id": 4}\n');
  expect(await logs.once()).toEqual([{ id: 23 }, { id: 4 }]);
  expect(logs.rejected).toMatchObject([{ origin: 'logs/app.log', line: 3, record: '[{"id": 9}' }]);
});

test('a restart does not read again what lies before its offset', async () => {
  const logs = new Logs();
  logs.log(5000);
  await logs.once();
  writeFileSync(logs.at('app.log'), readFileSync(logs.at('app.log')).fill('x', 1000, 50_000));
  logs.log(1);
  expect(await logs.once()).toEqual([{ id: 5000 }]);
});

test('each CSV file has its own header, and a quoted newline waits for its closing quote', async () => {
  const logs = new Logs({ format: 'csv', encoding: 'windows-1252' }, { id: 'long', café: 'string' });
  const append = (text) => logs.append(Buffer.from(text, 'latin1'));
  append('café;id\n');
  expect(await logs.once()).toEqual([]);
  append('é;1\n"two\n');
  expect(await logs.once()).toEqual([{ id: 1, café: 'é' }]);
  append('lines";2\na;x\nb;3');
  logs.rotate('rename');
  append('id,café\n4,c\n');
  expect(await logs.once()).toMatchObject([{ id: 2, café: 'two\nlines' }, { id: 4 }]);
  logs.later();
  expect(await logs.once()).toEqual([]);
  expect(logs.rejected).toMatchObject([
    { origin: 'logs/app.log.1', line: 5, record: 'a;x' },
    { line: 6, record: 'b;3', reason: 'the file was rotated before the end of this line was written' },
  ]);
});

test('a copy is not read while its original is there, nor again if it lacks the last lines', async () => {
  const logs = new Logs({ path: 'logs' });
  const run = await logs.following();
  logs.log(3);
  await run.next();
  copyFileSync(logs.at('app.log'), logs.at('app.log.1'));
  logs.log(2);
  await run.next();
  truncateSync(logs.at('app.log'));
  logs.log(9);
  await run.next();
  await run.next();
  logs.expectAllOnce();
});

test('a writer may go on with a file that was renamed, or removed', async () => {
  const logs = new Logs();
  logs.log(1);
  const run = await logs.following();
  await run.next();
  renameSync(logs.at('app.log'), logs.at('any name'));
  logs.log(1);
  await run.next();
  logs.log(2, 'any name');
  logs.remove('logs/any name');
  await run.next();
  logs.later();
  await run.next();
  logs.expectAllOnce();
  expect(logs.warnings).toEqual([]);
});

test('a truncation with no copy is told of, and the hole that it may leave is passed over', async () => {
  const logs = new Logs();
  logs.log(3);
  await logs.once();
  const { size } = statSync(logs.at('app.log'));
  writeFileSync(logs.at('app.log'), Buffer.alloc(size + 100_000));
  logs.log(2);
  await logs.once();
  logs.expectAllOnce();
  expect(logs.warnings).toEqual([expect.stringContaining(`If it had lines after byte ${size}, they were not read`)]);
});

test('a file that is moved away and back is not read twice', async () => {
  const logs = new Logs();
  logs.log(3);
  await logs.once();
  renameSync(logs.path('logs'), logs.path('away'));
  await logs.once();
  renameSync(logs.path('away'), logs.path('logs'));
  logs.log(1);
  await logs.once();
  logs.expectAllOnce();
});

test('start: latest passes over what the first run finds, and nothing after', async () => {
  const logs = new Logs({ path: 'logs/**/*.{csv,txt}', start: 'latest', format: 'csv' });
  logs.append('n,id\n0,1\n0,2', 'a.csv');
  expect(await logs.once()).toEqual([]);
  logs.append('2\n', 'a.csv');
  logs.write('logs/x/y/b.txt', 'id\n3\n');
  logs.write('logs/c.other', 'id\n4\n');
  await logs.once();
  expect(logs.ids.sort()).toEqual([22, 3]);
});

test('files that were rotated before the first run are read only if the path names them', async () => {
  for (const [path, ids] of [
    ['logs/app.log', [1]],
    ['logs/app*', [0, 1]],
  ]) {
    const logs = new Logs({ path });
    logs.log(1, 'app-2025-08-27.log');
    utimesSync(logs.at('app-2025-08-27.log'), 1000, 1000);
    logs.log(1);
    await logs.once();
    await logs.once();
    expect([logs.ids, Object.keys(logs.splits)]).toEqual([ids, ['tail:logs/app.log']]);
  }
});

test.each([
  ['logs', 'logs/app.log.2.gz, logs/app.log.3.xz, logs/gone.log.1.gz will not be read', 2],
  ['logs/app.log', 'logs/app.log.2.gz will not be read', 1],
])('with the path %s, compressed files that are not read are named', async (path, warning, runsThatWarn) => {
  const logs = new Logs({ path });
  for (const name of ['app.log.2.gz', 'app.log.3.xz', 'gone.log.1.gz']) logs.append(gzipSync('{"id":-1}\n'), name);
  logs.log(1);
  const run = await logs.following();
  await run.next();
  await run.next();
  await logs.once();
  logs.expectAllOnce();
  expect(logs.warnings).toEqual(Array(runsThatWarn).fill(expect.stringContaining(warning)));
});

test('a log with a backlog says so, and one that is rotated away stops being a split', async () => {
  const logs = new Logs({ path: 'logs/*.log' });
  logs.batchBytes = 1 << 20;
  logs.log(1, 'a.log');
  logs.log(3000, 'b.log', 'x'.repeat(900));
  const run = await logs.following();
  await run.next();
  expect(logs.splits).toEqual({ 'tail:logs/a.log': 'open', 'tail:logs/b.log': 'waiting' });
  await run.next();
  renameSync(logs.at('a.log'), logs.at('a.log.1'));
  await run.next();
  expect(logs.splits).toEqual({ 'tail:logs/a.log': 'caught-up', 'tail:logs/b.log': 'caught-up' });
  logs.later();
  await run.next();
  expect(logs.splits).toEqual({ 'tail:logs/b.log': 'caught-up' });
  logs.expectAllOnce();
});

test('a path with no file, or one in UTF-16, stops a run that cannot wait', async () => {
  const logs = new Logs();
  await expect(logs.once()).rejects.toThrow(/no log file at .*app\.log/);
  logs.append(Buffer.from('\ufeff{"id": 1}\n', 'utf16le'));
  await expect(logs.once()).rejects.toThrow('is in UTF-16, which cannot be tailed');
});

test.each(['earliest', 'latest'])(
  'from %s, an old rotated file stays unread when touched or compressed',
  async (start) => {
    const logs = new Logs({ start, format: 'csv' });
    logs.append('id\n-1\n', 'app.log.1');
    logs.append('id\n', 'app.log.2');
    for (const name of ['app.log.1', 'app.log.2']) utimesSync(logs.at(name), 1000, 1000);
    logs.append('id\n');
    await logs.once();
    logs.append('-2\n', 'app.log.1');
    expect(await logs.once()).toEqual([]);
    writeFileSync(logs.at('app.log.1.gz'), gzipSync(readFileSync(logs.at('app.log.1'))));
    logs.remove('logs/app.log.1');
    for (const text of ['1\n', 'id\n2\n']) {
      logs.append(text);
      logs.rotate('rename', true);
    }
    await logs.once();
    expect(logs.ids.sort()).toEqual([1, 2]);
  },
);

test.each([
  ['logs/*.log', 'app.1.log', true],
  ['logs/*.log', 'app.1.log', false],
  ['logs/*.log', 'saved.log', false],
  ['logs/*.log', 'app.1.log.gz', false],
  ['logs/app.log', 'app.1.log', true],
])('with the path %s, copytruncate to %s gives each line once (seen midway: %s)', async (path, name, isSeenMidway) => {
  const logs = new Logs({ path });
  logs.log(3);
  await logs.once();
  for (const age of [2, 3]) {
    logs.log(2);
    const text = readFileSync(logs.at('app.log'));
    writeFileSync(logs.at(name), name.endsWith('.gz') ? gzipSync(text) : text);
    if (isSeenMidway) await logs.once();
    truncateSync(logs.at('app.log'));
    logs.log(4);
    await logs.once();
    renameSync(logs.at(name), logs.at(name.replace(/(\.1)?\.log/, `.${age}.log`)));
  }
  await logs.once();
  logs.expectAllOnce();
  expect(logs.warnings).toEqual([]);
});

test.each([
  ['logs/*.log', ['tail:logs/app.1.log', 'tail:logs/app.log']],
  ['logs/app.log', ['tail:logs/app.log']],
])("with the path %s, a worker's numbered log is no rotated form", async (path, splits) => {
  const logs = new Logs({ path });
  logs.log(1);
  await logs.once();
  logs.log(1, 'app.1.log');
  await logs.once();
  expect([logs.ids.length, Object.keys(logs.splits).sort()]).toEqual([splits.length, splits]);
});

test('lines that a replay needs and cannot find stop it, unless it is told to skip them', async () => {
  const logs = new Logs();
  logs.log(3);
  await logs.once();
  logs.remove('logs/app.log');
  await expect(logs.replay()).rejects.toThrow('app.log must be read again to repair the state');
  logs.keys.source.on_data_loss = 'skip';
  await logs.replay();
  expect(logs.rejected).toMatchObject([{ reason: expect.stringContaining('removed before all of it was read') }]);
});
