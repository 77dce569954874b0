import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { CLICKS_PIPELINE, checkAgreement, generateClicks, runPlainLoop } from './clicks.ts';
import { type Measurement, measure, TIDEMARK } from './measure.ts';
import { medianSeconds, peakMegabytes, reportRuns, reportTarget } from './report.ts';

const MIN_SPEEDUP = 3;
const MAX_MEGABYTES = 400;

/** The embedded engine against the plain loop, in turns, on the same file. */
export async function benchEmbedded(directory: string, events: number, runs: number): Promise<void> {
  await writeFile(join(directory, 'clicks.yaml'), CLICKS_PIPELINE);
  await generateClicks(directory, events);
  const plain: Measurement[] = [];
  const embedded: Measurement[] = [];
  for (let run = 0; run < runs; run++) {
    for (const name of ['.tidemark', 'output']) await rm(join(directory, name), { recursive: true, force: true });
    plain.push(await runPlainLoop(directory));
    embedded.push(await measure(directory, [TIDEMARK, 'run', 'clicks.yaml', '--drain']));
    await checkAgreement(directory, plain[run]);
  }
  reportRuns(events, { 'JSON.parse and Map': plain, 'Tidemark, embedded': embedded });
  const speedup = medianSeconds(plain) / medianSeconds(embedded);
  reportTarget(`${speedup.toFixed(1)} times the plain loop`, `${MIN_SPEEDUP} or more`, speedup >= MIN_SPEEDUP);
  reportTarget(
    `${peakMegabytes(embedded)} MB at the peak`,
    `under ${MAX_MEGABYTES}`,
    peakMegabytes(embedded) < MAX_MEGABYTES,
  );
}
