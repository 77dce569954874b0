import { join } from 'node:path';
import { readCatalog } from '@tidemark/catalog';
import { RunError } from '@tidemark/common';
import { makeDirectory, replaceFile } from '@tidemark/disk';
import { sumCounters, TOPICS } from '@tidemark/engine';
import { encodeJsonLines } from '@tidemark/formats';
import { PipelineError } from '@tidemark/pipeline';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { summarize } from './summary.ts';
import { explainFreedResults, TableScan } from './table-scan.ts';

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

function refusal({ name }: QueryPlan, reason: string): RunError {
  return new RunError(`--out cannot give the whole table of query "${name}": ${reason}.`, 'Read its sinks instead.');
}

async function* readLines(store: Store, query: QueryPlan): AsyncGenerator<Buffer> {
  const scan = new TableScan(store, query);
  for await (const frame of scan.frames()) yield* encodeJsonLines(query.output, frame);
  // On Redis, a sealer in another process may free results while they are read.
  if (scan.incompleteReason) throw refusal(query, scan.incompleteReason);
}

/** Writes each query's table as it stands, and the lifetime totals. No file is left that holds part of a table. */
export async function exportTables(plan: PipelinePlan, store: Store, directory: string): Promise<void> {
  const { queries } = await readCatalog(store);
  for (const query of plan.queries) {
    const since = queries.find(({ name }) => name === query.name)?.sinceSequence ?? 0;
    if ((await store.bounds(TOPICS.final(query.name))).trimmed > since)
      throw refusal(query, explainFreedResults(query));
  }
  await makeDirectory(directory);
  for (const query of plan.queries) await replaceFile(join(directory, `${query.name}.jsonl`), readLines(store, query));
  const summary = summarize(plan, sumCounters((await store.progress()).map(({ counters }) => counters)));
  await replaceFile(join(directory, 'summary.json'), [`${JSON.stringify(summary, null, 2)}\n`]);
}
