import { quoted, UsageError } from '@tidemark/common';
import { loadPlan, planText } from '@tidemark/loader';
import { suggest } from '@tidemark/pipeline';
import type { PipelinePlan } from '@tidemark/sql';
import type { PipelineOptions } from './api.d.ts';

const OPTIONS: readonly (keyof PipelineOptions)[] = [
  'file',
  'text',
  'dataDirectory',
  'environment',
  'reset',
  'onResult',
  'onWarning',
];

function load(options: PipelineOptions | undefined): Promise<PipelinePlan> {
  const { file, text, environment = process.env } = options ?? {};
  if (typeof file === 'string' && text === undefined) return loadPlan(file, environment);
  if (typeof text === 'string' && file === undefined) return planText(text, '<text>', environment);
  throw new UsageError('openPipeline needs one pipeline.', 'Give either { file: PATH } or { text: YAML }.');
}

function checkOptions(options: PipelineOptions, queries: readonly string[]): void {
  const stray = Object.keys(options).find((key) => !OPTIONS.some((option) => option === key));
  if (stray !== undefined)
    throw new UsageError(`openPipeline has no option ${quoted(stray)}.`, suggest(stray, OPTIONS));
  const { onResult = {} } = options;
  const shape = `Give a function for each query, such as onResult: { ${queries[0]}: (result) => {} }.`;
  if (typeof onResult !== 'object' || onResult === null) throw new UsageError('onResult is not an object.', shape);
  for (const [name, handler] of Object.entries(onResult)) {
    if (!queries.includes(name))
      throw new UsageError(`onResult names ${quoted(name)}, which is not a query.`, suggest(name, queries));
    if (handler !== undefined && typeof handler !== 'function')
      throw new UsageError(`onResult.${name} is not a function.`, shape);
  }
}

/** Plans the pipeline with one console for each query that has a handler, which stands in for it, and no other. */
export async function planOf(options: PipelineOptions): Promise<PipelinePlan> {
  const plan = await load(options);
  checkOptions(
    options,
    plan.queries.map(({ name }) => name),
  );
  // A source that is never read would otherwise hold the watermark for ever, as one with a backlog.
  for (const { config } of plan.streams) config.source = { type: 'http', format: config.source.format };
  const handlers = new Map(Object.entries(options.onResult ?? {}));
  for (const { name, config } of plan.queries) {
    config.sinks = config.sinks.filter(({ type }) => type !== 'console');
    if (handlers.get(name)) config.sinks.push({ type: 'console', format: 'jsonl' });
  }
  return plan;
}
