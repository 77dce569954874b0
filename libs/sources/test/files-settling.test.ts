import { utimesSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { Landing, lines } from './landing.ts';

/** A run that follows, under a clock that the test moves. */
async function following(keys) {
  const landing = new Landing(keys);
  let nowMs = 1e12;
  landing.now = () => nowMs;
  const restart = async () => {
    await landing.run?.close();
    landing.run = await landing.open();
    await landing.run.next();
  };
  await restart();
  return Object.assign(landing, {
    restart,
    pass: (ms) => {
      nowMs += ms;
    },
    /** Writes a file just now. */
    land: (name, content) => {
      landing.put(name, content);
      utimesSync(landing.at(name), nowMs / 1000, nowMs / 1000);
    },
    /** The next batches, each as its files and then the splits that hold the watermark. */
    batches: async (count) => {
      const found = [];
      while (found.length < count) {
        const { inputs, splits = [] } = await landing.run.next();
        const waiting = [...splits].filter(([, state]) => state === 'waiting').map(([split]) => `${split}!`);
        found.push([...inputs.map(({ origin }) => origin.slice(3)), ...waiting].join(' '));
      }
      return found;
    },
  });
}

test('a batch waits for the files of its listing that are settling, and not for later ones', async () => {
  const landing = await following();
  landing.land('a', lines(0, 1));
  landing.land('b.gz', gzipSync(lines(1, 2)));
  expect(await landing.batches(1)).toEqual(['source!']);
  landing.pass(1500);
  landing.land('c', lines(2, 3));
  landing.land('d.gz', gzipSync(lines(3, 4)));
  expect(await landing.batches(3)).toEqual(['source!', 'a b.gz', 'source!']);
  landing.pass(1500);
  expect(await landing.batches(2)).toEqual(['', 'c d.gz']);
});

test('a log that is rotated while it is awaited is awaited under its new name', async () => {
  const landing = await following();
  landing.land('app.log', '{"id":');
  expect(await landing.batches(1)).toEqual(['source!']);
  landing.land('app.log.1.gz', gzipSync(lines(0, 1)));
  landing.land('app.log', lines(1, 2));
  expect(await landing.batches(2)).toEqual(['source!', 'source!']);
  landing.pass(1500);
  expect(await landing.batches(2)).toEqual(['', 'app.log app.log.1.gz']);
});

test('a log waits for its gzipped rotation, which may hold its earlier lines', async () => {
  const landing = await following({ max_files_per_trigger: 1 });
  landing.land('app.log', lines(0, 1));
  await landing.batches(2);
  landing.land('app.log.1.gz', gzipSync(lines(0, 2)));
  landing.land('app.log', lines(2, 3));
  expect(await landing.batches(2)).toEqual(['source!', 'source!']);
  landing.pass(1500);
  await landing.batches(3);
  expect(landing.ids).toEqual([0, 1, 2]);
});

test('a batch that is full does not wait', async () => {
  const landing = await following({ max_files_per_trigger: 2 });
  for (const [id, name] of ['a', 'b', 'c'].entries()) landing.land(name, lines(id, id + 1));
  landing.land('d', '{"id":');
  expect(await landing.batches(3)).toEqual(['source!', 'a b', 'source!']);
});

test('a file that is long in being written holds the watermark while those before it are read, across a restart', async () => {
  const landing = await following();
  landing.land('a', lines(0, 1));
  landing.land('b', '{"id":');
  landing.land('c', lines(2, 3));
  await landing.batches(1);
  landing.pass(11_000);
  landing.land('b', '{"id":1');
  expect(await landing.batches(2)).toEqual(['source!', 'a settling!']);
  expect(landing.warnings).toEqual([expect.stringContaining('in/b is still being written')]);
  await landing.restart();
  expect(await landing.batches(1)).toEqual(['source! settling!']);
  landing.land('b', '{"id":1}\n');
  expect(await landing.batches(3)).toEqual(['source! settling!', 'b c settling!', '']);
  expect(landing.ids).toEqual([0, 1, 2]);
});

test('a file that was read before holds the watermark at every listing while it settles again', async () => {
  const landing = await following();
  landing.land('a', lines(0, 1));
  await landing.batches(2);
  landing.pass(5000);
  landing.land('a', `${lines(0, 1)}{"id":`);
  landing.land('b', lines(2, 3));
  expect(await landing.batches(3)).toEqual(['source!', 'source!', 'source!']);
});

test('nothing waits for the gzip of a file that is there', async () => {
  const landing = await following();
  landing.land('a', lines(0, 1));
  landing.land('a.gz', gzipSync(lines(0, 1)).subarray(0, 12));
  landing.land('b', lines(1, 2));
  expect(await landing.batches(2)).toEqual(['', 'a b']);
});

test('a move from another disk is given a moment to remove its original', async () => {
  const landing = new Landing();
  landing.log(3, 'a');
  await landing.once();
  landing.copy('a', 'done/a', true);
  const startedMs = Date.now();
  landing.now = () => startedMs;
  const run = await landing.open();
  await run.next();
  await run.next();
  expect(landing.splits).toEqual({ source: 'waiting' });
  landing.delete('a');
  expect(await run.next()).toMatchObject({ isCaughtUp: true });
  landing.expectAllOnce();
});
