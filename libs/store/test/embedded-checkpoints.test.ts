import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { GroupTable, initialProgress, loadRecord } from '@tidemark/engine';
import { allRows, integerAt, textAt, vectorOf } from '@tidemark/formats';
import { parsePipeline } from '@tidemark/pipeline';
import { planPipeline } from '@tidemark/sql';
import { Project, randomFrom, SEED } from '@tidemark/testing';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { EmbeddedStore } from '../src/index.ts';
import { changes, listLiveRows } from './live-rows.ts';

const PIPELINE = `
name: counts
source: { type: http }
schema: { page: string }
queries: { pages: { sql: "SELECT page, count(*) AS views FROM events GROUP BY page" } }`;

let query;
beforeAll(async () => {
  [query] = (await planPipeline(parsePipeline(PIPELINE, 'pipeline.yaml'))).queries;
});

/** A store, and what it should hold. */
class Modelled {
  project = new Project();
  path = this.project.path('state/checkpoint');
  model = { panes: {}, live: {}, changelogs: {} };

  async open() {
    await this.store?.close();
    const store = await EmbeddedStore.open(this.project.path('state'), { now: () => 1 });
    onTestFinished(() => store.close());
    this.store = store;
    return this;
  }

  async commit(parts) {
    const { store } = this;
    const [{ offset }] = await store.progress();
    await store.mark(offset);
    const change = { fromOffset: offset, progress: { ...initialProgress(), offset: offset + 1 } };
    await store.commit(await store.acquire('partition-0', 'test', 1000), 0, {
      ...change,
      panes: [],
      changelogs: [],
      outputs: [],
      ...parts,
    });
  }

  async publish(parts) {
    const lease = await this.store.acquire('sealer', 'test', 1000);
    await this.store.publish(lease, { query, outputs: [], sealed: [], emitted: [], liveRows: [], ...parts });
  }

  count(startMicros, pages) {
    const table = new GroupTable(query);
    table.add([vectorOf('bytes', pages)], allRows(pages.length));
    this.model.panes[startMicros] ??= {};
    for (const page of pages) this.model.panes[startMicros][page] = (this.model.panes[startMicros][page] ?? 0) + 1;
    return this.commit({ panes: [{ startMicros, table }] });
  }

  log(name, text, isWhole, isBlock = text?.startsWith('1')) {
    const { changelogs } = this.model;
    if (text) changelogs[name] = [...(isWhole ? [] : (changelogs[name] ?? [])), text];
    else delete changelogs[name];
    const record = isBlock ? this.store.blocks.write([Buffer.from(text)]) : text && Buffer.from(text);
    return this.commit({ changelogs: [{ name, record, isWhole }] });
  }

  emit(startMicros, upserts, removals = {}) {
    const kept = Object.entries(this.model.live[startMicros] ?? {}).filter(([identity]) => !(identity in removals));
    this.model.live[startMicros] = { ...Object.fromEntries(kept), ...upserts };
    return this.publish({ liveRows: [{ startMicros, changes: changes(upserts, removals) }] });
  }

  seal(startMicros) {
    delete this.model.panes[startMicros];
    delete this.model.live[startMicros];
    return this.publish({ sealed: [startMicros] });
  }

  async readSaved() {
    const store = await EmbeddedStore.inspect(this.project.path('state'));
    const saved = { panes: {}, live: {}, changelogs: {} };
    for (const { startMicros } of await store.panes(query)) {
      const { rowCount, vectors } = (await store.readPane(query, startMicros, 'all')).table.results();
      const groups = Array.from({ length: rowCount }, (_, row) => [
        textAt(vectors[0], row),
        integerAt(vectors[1], row),
      ]);
      saved.panes[startMicros] = Object.fromEntries(groups);
    }
    for (const start of await store.livePanes('pages'))
      saved.live[start] = listLiveRows(await store.liveRows('pages', start));
    for (const [name, records] of await store.changelogs(0))
      saved.changelogs[name] = records.map((record) => Buffer.from(loadRecord(record)).toString());
    return saved;
  }
}

const listPages = (count, name) => Array.from({ length: count }, (_, index) => name(index));
const toRows = (pages, row) => Object.fromEntries(pages.map((page) => [page, row]));

test('each checkpoint holds the whole state, whatever was added, replaced and freed since the last', async () => {
  const random = randomFrom(SEED);
  const state = await new Modelled().open();
  const somePages = () => listPages(1 + random.below(40), () => `page ${random.below(200)}`);
  const someText = () => String(random.below(1000)).repeat(1 + random.below(200));
  const steps = [
    () => state.count(random.below(3), somePages()),
    () => state.emit(random.below(3), toRows(somePages(), someText()), toRows(somePages(), '')),
    () => state.log(random.pick(['a', 'b']), someText(), random.below(5) === 0),
  ];
  const rareSteps = [() => state.seal(random.below(3)), () => state.log('a', undefined, true), () => state.open()];
  const files = [];
  for (let round = 0; round < 120; round++) {
    if (round % 8 === 7) await random.pick(rareSteps)();
    for (let step = random.below(6); step > 0; step--) await random.pick(steps)();
    await state.store.checkpoint();
    expect(await state.readSaved(), `round ${round}`).toEqual(state.model);
    files.push(statSync(state.path).ino);
  }
  const newFiles = files.filter((file, round) => file !== files[round - 1]).length;
  expect(newFiles).toBeGreaterThan(5);
  expect(newFiles).toBeLessThan(60);
});

test('a pane that gains too much to keep until the next checkpoint is saved whole, and then added to again', async () => {
  const state = await new Modelled().open();
  await state.count(0, ['first']);
  await state.store.checkpoint();
  const { ino } = statSync(state.path);
  const pages = listPages(1300, (index) => String(index).padEnd(10_000, '.'));
  for (const added of [['first', 'second'], pages, ['second']]) await state.count(0, added);
  await state.store.checkpoint();
  expect(await state.readSaved()).toEqual(state.model);
  const whole = statSync(state.path);
  await state.count(0, ['first', 'third']);
  await state.store.checkpoint();
  expect(await state.readSaved()).toEqual(state.model);
  expect(statSync(state.path).size - whole.size).toBeLessThan(10_000);
  expect(statSync(state.path).ino).toBe(ino);
});

async function fillStore() {
  const state = await new Modelled().open();
  const pages = listPages(20_000, (index) => `page ${index}`);
  await state.count(0, pages);
  await state.emit(0, toRows(pages, 'row'));
  await state.log('a', 'x'.repeat(200_000), true);
  await state.store.checkpoint();
  return state;
}

async function changeLittle(state) {
  await state.count(0, ['page 1', 'new']);
  await state.emit(0, { new: 'row' }, { 'page 2': 'row' });
  await state.log('a', 'y', false);
  await state.store.checkpoint();
}

test('a checkpoint writes what has changed, and the file shrinks with the state', async () => {
  const state = await fillStore();
  const before = readFileSync(state.path);
  await changeLittle(state);
  const after = readFileSync(state.path);
  expect(after.subarray(32, before.length).equals(before.subarray(32))).toBe(true);
  expect(after.length - before.length).toBeLessThan(before.length / 100);

  await state.seal(0);
  await state.store.checkpoint();
  expect(statSync(state.path).size).toBeLessThan(before.length / 3);
  expect(await state.readSaved()).toEqual(state.model);
});

test('a checkpoint that a crash cut short does not count, but one that was whole and is cut is damage', async () => {
  const state = await fillStore();
  const [before, model] = [readFileSync(state.path), structuredClone(state.model)];
  await changeLittle(state);
  const after = readFileSync(state.path);

  writeFileSync(state.path, after.subarray(0, before.length));
  await expect(state.readSaved()).rejects.toThrow('checkpoint is damaged');
  for (const end of [before.length + 1, after.length - 1, after.length]) {
    writeFileSync(state.path, before);
    appendFileSync(state.path, after.subarray(before.length, end));
    expect(await state.readSaved()).toEqual(model);
  }
  state.model = model;
  await changeLittle(await state.open());
  expect(await state.readSaved()).toEqual(state.model);
});

test('large records go to spill files, which last only while they are needed', async () => {
  const state = await new Modelled().open();
  const measure = () => state.project.files('state/spill').map((name) => statSync(state.project.path(name)).size);
  await state.log('a', 'x'.repeat(2 << 20), true);
  await state.log('b', 'small', true, true);
  const scratch = state.store.blocks.write([Buffer.alloc(3000, 'a'), Buffer.alloc(3000, 'b')]);
  await state.store.checkpoint();
  expect(Buffer.from(scratch.read(2998, 3002)).toString()).toBe('aabb');
  expect(statSync(state.path).size).toBeLessThan(4096);

  await (await state.open()).log('a', undefined, true);
  await state.store.checkpoint();
  expect(measure()).toEqual([16 + 'small'.length + 4]);
  expect(await state.readSaved()).toEqual(state.model);
  await state.log('b', undefined, true);
  await state.store.checkpoint();
  expect(measure()).toEqual([]);
});

test.each([
  ['it is missing', (path) => rmSync(path)],
  ['it has 100 of its', (path) => writeFileSync(path, readFileSync(path).subarray(0, 100))],
  ['the page at byte 2064 fails its checksum', (path) => writeFileSync(path, readFileSync(path).with(3000, 0))],
])('a spill file is reported as damaged if %s', async (reason, damage) => {
  const state = await new Modelled().open();
  await state.log('a', 'x'.repeat(5000), true, true);
  await state.store.checkpoint();
  const path = state.project.path(state.project.files('state/spill')[0]);
  damage(path);
  await expect(state.open().then(() => state.readSaved())).rejects.toThrow(`${path} is damaged: ${reason}`);
});
