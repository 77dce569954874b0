// The same job on some input and on ten times as much: time must grow in step, and memory not at all.

import { appendFile, mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Measurement, measure, TIDEMARK } from './measure.ts';
import { reportTarget } from './report.ts';
import { clicks } from './workloads/clicks.ts';

export const GROWTH_FACTOR = 10;
const MAX_TIME_RATIO = 10;
const MAX_MEMORY_RATIO = 1.5;
const LINES_PER_WRITE = 10_000;

const CLICKS_PIPELINE = `name: clicks
source: { type: files, path: landing, format: jsonl }
schema: { user_id: string, page_id: string, event_time: timestamp }
time: { column: event_time, watermark: 5m }
partition_by: user_id
queries:
  uv: { sql: "${clicks.tidemark.uv}" }
  pv: { sql: "${clicks.tidemark.pv}" }
`;

interface Workload {
  /** Enough to start the decoding threads and fill the buffers, or the small run's memory would not be the steady one. */
  records: number;
  generate: (directory: string, records: number) => Promise<void>;
  counter: 'events' | 'rejected';
}

/** In one file, so that memory would show if a file were not streamed. */
function generateClicks(directory: string, records: number): Promise<void> {
  return clicks.generate(join(directory, 'landing'), records, 1);
}

async function generateRejects(directory: string, records: number): Promise<void> {
  await mkdir(join(directory, 'landing'));
  const lineOf = (number: number): string => `{"user_id":"user_${number}","page_id":"home","event_time":"never"}\n`;
  for (let first = 0; first < records; first += LINES_PER_WRITE) {
    const lines = Array.from({ length: LINES_PER_WRITE }, (_, index) => lineOf(first + index));
    await appendFile(join(directory, 'landing/rejects.jsonl'), lines.join(''));
  }
}

const WORKLOADS: Record<string, Workload> = {
  clicks: { records: 1_000_000, generate: generateClicks, counter: 'events' },
  'rejected lines': { records: 200_000, generate: generateRejects, counter: 'rejected' },
};

async function runOn(directory: string, { generate, counter }: Workload, records: number): Promise<Measurement> {
  await rm(directory, { recursive: true, force: true });
  await mkdir(directory);
  await generate(directory, records);
  await writeFile(join(directory, 'clicks.yaml'), CLICKS_PIPELINE);
  const measured = await measure(directory, [TIDEMARK, 'run', 'clicks.yaml', '--drain', '--out', 'out']);
  const count: number = JSON.parse(await readFile(join(directory, 'out/summary.json'), 'utf8'))[counter];
  if (count !== records) throw new Error(`The summary has ${count} for "${counter}", and not ${records}.`);
  await rm(directory, { recursive: true });
  return measured;
}

type Cost = Pick<Measurement, 'seconds' | 'peakMegabytes'>;

export function reportGrowth(small: Cost, large: Cost): void {
  const report = (what: string, part: keyof Cost, unit: string, maxRatio: number): void => {
    const ratio = large[part] / small[part];
    const figures = `${small[part].toFixed(1)} to ${large[part].toFixed(1)} ${unit}`;
    reportTarget(`${what} grows ${ratio.toFixed(2)} times, from ${figures}`, `${maxRatio} or less`, ratio <= maxRatio);
  };
  report('time', 'seconds', 's', MAX_TIME_RATIO);
  report('memory', 'peakMegabytes', 'MB', MAX_MEMORY_RATIO);
}

export async function benchScale(directory: string): Promise<void> {
  for (const [name, workload] of Object.entries(WORKLOADS)) {
    console.log(
      `\n${workload.records.toLocaleString('en')} ${name}, and ${GROWTH_FACTOR} times as many, whole process`,
    );
    const small = await runOn(join(directory, 'scale'), workload, workload.records);
    const large = await runOn(join(directory, 'scale'), workload, workload.records * GROWTH_FACTOR);
    reportGrowth(small, large);
  }
}
