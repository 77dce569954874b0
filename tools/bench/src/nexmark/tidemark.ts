import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Engine } from '../engines/engine.ts';
import { type Measurement, measure, TIDEMARK } from '../measure.ts';
import { measureOnRedis } from '../redis.ts';
import { findInputColumns } from './queries/query.ts';
import type { Job, Runner } from './runner.ts';
import { LABELS, WATERMARK_SECONDS } from './streams.ts';

function describePipeline({ query, input }: Job): object {
  const streams = query.streams.map((stream) => [
    stream,
    {
      source: { type: 'files', path: join(input.directory, stream), format: 'jsonl', max_files_per_trigger: 1 },
      schema: findInputColumns(query, stream),
      time: { column: 'date_time', watermark: `${WATERMARK_SECONDS}s` },
    },
  ]);
  return {
    name: 'nexmark',
    streams: Object.fromEntries(streams),
    ...(query.hasLookup && { tables: { labels: { path: join(input.directory, LABELS.file) } } }),
    queries: {
      [query.name]: {
        sql: query.tidemark.replace(/\s+/g, ' '),
        mode: query.key ? 'update' : 'append',
        // Flink keeps no copy of what it has written either.
        keep_results: false,
        sinks: [{ type: 'jsonl', path: 'output', partition: query.isPartitioned ? 'hour' : 'none' }],
      },
    },
  };
}

function createRunner(name: string, launch: (cwd: string, args: string[]) => Promise<Measurement>): Runner {
  return {
    name,
    async run(job) {
      // JSON is YAML too.
      await writeFile(join(job.directory, 'pipeline.yaml'), JSON.stringify(describePipeline(job), null, 2));
      const measured = await launch(job.directory, [TIDEMARK, 'run', 'pipeline.yaml', '--drain']);
      return { startedAtMs: measured.startedAtMs, used: measured };
    },
  };
}

const RUNNERS = [createRunner('embedded', measure), createRunner('redis', measureOnRedis)];

export function chooseTidemarkRunners(engines: readonly Engine[]): Runner[] {
  return RUNNERS.filter((runner) => engines.some(({ name }) => name === runner.name));
}
