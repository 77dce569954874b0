import { RequestLedger } from '@tidemark/delivery';
import { openFolder } from '@tidemark/disk';
import { vectorOf } from '@tidemark/formats';
import { Project } from '@tidemark/testing';
import { expect, test } from 'vitest';

const [MINUTE, HOUR] = [60_000, 3_600_000];

async function sinkWithLedger() {
  const project = new Project();
  const world = { nowMs: Date.UTC(2025, 7, 27), incarnation: 'a', mark: { sequence: 0 } };
  const ledger = new RequestLedger('sink', {
    folder: await openFolder(project.directory),
    incarnation: () => world.incarnation,
    oldestCheckpointAtMs: async () => world.nowMs - 3 * MINUTE,
    idempotencyMs: HOUR,
    now: () => world.nowMs,
  });
  /** Delivers one row of each of these requests, and returns those that the sink is given. */
  const deliver = async (...ids) => {
    const provenance = {
      channel: 'pushed 0',
      input: world.nowMs * 1000,
      lines: Float64Array.from(ids, (_, index) => index + 1),
      requests: ids.map((id, index) => ({ id, lines: [index + 1, index + 2] })),
    };
    const deliveryBatch = {
      rows: { rowCount: ids.length, vectors: [vectorOf('bytes', ids)] },
      provenance,
      mark: world.mark,
    };
    for await (const { mark, provenance: kept } of ledger.withoutResends([deliveryBatch], world.mark)) {
      world.mark = mark;
      return [...kept.lines].map((line) => ids[line - 1]);
    }
  };
  return {
    world,
    deliver,
    fileCount: () => project.files('requests/sink').filter((name) => /\d$|[a-f]$/.test(name)).length,
  };
}

test('a request is known again however long the pipeline stood still, and is new an hour after that', async () => {
  const { world, deliver } = await sinkWithLedger();
  await deliver('expired');
  world.nowMs += 2 * HOUR;
  await deliver('a', 'b');
  Object.assign(world, { nowMs: world.nowMs + 12 * HOUR, incarnation: 'b' });
  expect(await deliver('c', 'a', 'expired')).toEqual(['c', 'expired']);
  world.incarnation = 'c';
  expect(await deliver('b', 'c', 'd')).toEqual(['d']);
  world.nowMs += HOUR + MINUTE;
  expect(await deliver('b')).toEqual(['b']);
});

test('the ledger keeps no more than a restore could take back', async () => {
  const { world, deliver, fileCount } = await sinkWithLedger();
  for (let minute = 0; minute < 20; minute++) {
    world.nowMs += MINUTE;
    await deliver(...Array.from({ length: 600 }, (_, index) => `m${minute}r${index}`));
  }
  expect(fileCount()).toBe(5);
  world.incarnation = 'b';
  expect(await deliver('m2r7', 'm16r7', 'm19r599')).toEqual(['m2r7']);
});
