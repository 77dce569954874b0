import { join } from 'node:path';
import { RunError } from '@tidemark/common';
import { makeDirectory, replaceFile } from '@tidemark/disk';
import { STREAMS, sumCounters } from '@tidemark/engine';
import { jsonLines } from '@tidemark/formats';
import { PipelineError } from '@tidemark/pipeline';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { readCatalog } from '../catalog.ts';
import { summaryOf } from './summary.ts';
import { wholeTable } from './tables.ts';

export function checkExportable({ pipeline, queries }: PipelinePlan): void {
  const problems = queries
    .filter(({ config }) => !config.keepResults)
    .map(({ name, config }) => ({
      line: config.sqlLine,
      what: `query "${name}" does not keep its results, so --out could not give its whole table.`,
      remedy: 'Remove `keep_results: false`, or run without --out.',
    }));
  if (problems.length > 0) throw new PipelineError(pipeline.file, problems);
}

async function* linesOf(store: Store, query: QueryPlan): AsyncGenerator<string> {
  for await (const frame of wholeTable(store, query)) yield* jsonLines(query.output, frame);
}

/** Writes each query's table as it stands, and the lifetime totals. */
export async function exportTables(plan: PipelinePlan, store: Store, directory: string): Promise<void> {
  for (const { name, sinceSequence } of (await readCatalog(store)).queries.filter(
    (record) => record.removedAtEvent === undefined,
  )) {
    if ((await store.bounds(STREAMS.final(name))).trimmed <= sinceSequence) continue;
    throw new RunError(
      `the earliest results of query "${name}" are no longer kept, so --out cannot give its whole table.`,
      'Read them from its sinks.',
    );
  }
  await makeDirectory(directory);
  for (const query of plan.queries) await replaceFile(join(directory, `${query.name}.jsonl`), linesOf(store, query));
  const summary = summaryOf(plan, sumCounters((await store.progress()).map(({ counters }) => counters)));
  await replaceFile(join(directory, 'summary.json'), [`${JSON.stringify(summary, null, 2)}\n`]);
}
