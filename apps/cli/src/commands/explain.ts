import { checkCatalog, withStoredPartitioning } from '@tidemark/catalog';
import { printable } from '@tidemark/common';
import { readWatermarkReport } from '@tidemark/inspection';
import { loadPlan } from '@tidemark/loader';
import { PipelineError } from '@tidemark/pipeline';
import type { StateReader } from '@tidemark/query';
import type { PipelinePlan } from '@tidemark/sql';
import { planLines } from '../explain/plan-lines.ts';
import type { StateFlags } from '../options/shared-options.ts';
import { withStateReader } from '../stored-state.ts';
import { shownPath } from '../terminal/shown-path.ts';
import type { Terminal } from '../terminal/terminal.ts';

async function explainWithState(written: PipelinePlan, { open, location, isSnapshot }: StateReader): Promise<string[]> {
  const store = await open();
  if (!store) return planLines(written);
  const where = isSnapshot ? shownPath(location) : printable(location);
  try {
    await checkCatalog(written, store, []);
  } catch (error) {
    if (!(error instanceof PipelineError)) throw error;
    return [...planLines(written), '', `The state in ${where} does not fit this file, so it is not shown.`];
  }
  // The embedded store has one partition, and the plan is to say what Redis would do.
  const pipeline = { ...written.pipeline, partitions: store.partitionCount };
  const plan = isSnapshot ? written : await withStoredPartitioning({ ...written, pipeline }, store);
  const { operators } = await readWatermarkReport(plan, store, Date.now(), isSnapshot);
  return [
    ...planLines(plan, operators),
    '',
    `The figures are from ${where}${isSnapshot ? ', as of its last checkpoint' : ''}.`,
  ];
}

export async function explain(file: string, flags: StateFlags, terminal: Terminal): Promise<void> {
  const plan = await loadPlan(file, process.env);
  // The plan is worth having even when the state cannot be read.
  const lines = await withStateReader(plan, flags, (reader) => explainWithState(plan, reader)).catch(async (error) => {
    await terminal.print(planLines(plan));
    throw error;
  });
  await terminal.print(lines);
}
