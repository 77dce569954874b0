// The everyday jobs on some events and on ten times as many. The events come at the same rate and the files are of the same
// size, one to a batch, so the state that is live at any moment stays the same.

import type { Options } from '../options.ts';
import { medianSeconds, peakMegabytes } from '../report.ts';
import { GROWTH_FACTOR, reportGrowth } from '../scale.ts';
import { EVERYDAY_SHARE, runJob } from './everyday.ts';

const FILES_OF_SMALL = 10;

export async function benchEverydayGrowth(options: Options): Promise<void> {
  const events = (options.events * EVERYDAY_SHARE) / 2;
  for (const job of options.everyday.jobs.filter(({ format }) => format === undefined)) {
    const costs = [];
    for (const factor of [1, GROWTH_FACTOR]) {
      const size = { events: events * factor, files: FILES_OF_SMALL * factor, filesPerBatch: 1 };
      const runs = (await runJob(job, ['embedded'], size, options)).get('embedded') ?? [];
      costs.push({ seconds: medianSeconds(runs), peakMegabytes: peakMegabytes(runs) });
    }
    reportGrowth(costs[0], costs[1]);
  }
}
