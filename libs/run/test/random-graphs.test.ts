import { loadPlan } from '@tidemark/loader';
import { compareWithBatch, randomGraph, SEED, seeded } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

class Killed extends Error {}

/** A clock that ends the run, with nothing saved or flushed, once it has been read so often. */
function killingClock(readings) {
  let left = readings;
  return () => {
    if (left-- <= 0) throw new Killed();
    return Date.now();
  };
}

const BUDGETS = ['256MB', '1KB', '20KB'];
const seeds = Array.from({ length: seeded(8).numRuns }, (_, index) => SEED + index);

test.each(seeds)(
  'graph %i gives the batch answer, whatever the batches, partitions, memory, restarts and kills',
  async (seed) => {
    const graph = randomGraph(seed);
    const { below, pick } = graph.random;
    const job = new Job({ ...graph.pipeline, limits: { memory: BUDGETS[seed % BUDGETS.length] } });
    const waiting = Object.entries(graph.files).map(([stream, files]) => ({ stream, files: [...files] }));
    for (const { stream } of waiting) job.write(`input/${stream}/.keep`, '');
    const options = {
      plan: await loadPlan(job.path('pipeline.yaml'), {}),
      partitionCount: pick([1, 1, 2, 5]),
      outDirectory: job.path('out'),
    };

    for (let round = below(4); round >= 0; round--) {
      // The streams come at their own speeds.
      for (const { stream, files } of waiting)
        job.addTo(stream, ...files.splice(0, round === 0 ? files.length : below(files.length + 1)));
      const until = round === 0 ? 'drain' : 'once';
      if (below(2) === 0)
        await job
          .run(until, { ...options, now: killingClock(20 + below(150)), checkpointIntervalMs: 0 })
          .catch((error) =>
            error instanceof Killed || error.cause instanceof Killed ? undefined : Promise.reject(error),
          );
      await job.run(until, options);
    }

    const { differences, rowCount } = await compareWithBatch(graph, job.path('out'));
    expect(differences).toEqual({});
    expect(rowCount).toBeGreaterThan(0);
  },
);
