// Dedupe, the blocklist and clamped_sum each need all events of a key in one partition.

import type { Pipeline } from '@tidemark/pipeline';
import { PipelineError } from '@tidemark/pipeline';
import { needsArrivalOrder } from './select/window-state.ts';
import type { QueryPlan } from './types.ts';

interface Need {
  feature: string;
  /** Partitioning by any of these will do. */
  columns: string[];
  line: number;
  addTo: string;
}

function needsOf({ dedupe, blocklist }: Pipeline, queries: readonly QueryPlan[], eventColumnCount: number): Need[] {
  const ofQueries = queries.filter(needsArrivalOrder).map(({ name, config, grouping, values, inputs }): Need => {
    const plainKeys = (grouping?.keys ?? [])
      .map((key) => values[key])
      .filter(({ evaluation, reads }) => evaluation.by === 'column' && reads[0] < eventColumnCount);
    return {
      feature: `clamped_sum in query "${name}"`,
      columns: plainKeys.map(({ reads }) => inputs[reads[0]].name),
      line: config.sqlLine,
      addTo: 'its GROUP BY',
    };
  });
  const ofGates = Object.entries({ dedupe, blocklist }).flatMap(([feature, gate]) =>
    gate ? [{ feature, columns: gate.key, line: gate.line, addTo: `${feature}.key` }] : [],
  );
  return [...ofGates, ...ofQueries];
}

/** The pipeline with a partitioning that serves every need: its own if it has one, a shared column, or else a single partition. */
export function withLocality(pipeline: Pipeline, queries: readonly QueryPlan[]): Pipeline {
  const { partitionBy, partitions } = pipeline;
  const needs = needsOf(pipeline, queries, pipeline.columns.length);
  if (needs.length === 0 || partitions === 1) return pipeline;
  const column = partitionBy ?? needs[0].columns.find((name) => needs.every(({ columns }) => columns.includes(name)));
  if (column === undefined && partitions === undefined) return { ...pipeline, partitions: 1 };
  const wanted = column ?? needs.flatMap(({ columns }) => columns)[0];
  const problems = needs
    .filter(({ columns }) => !columns.includes(wanted))
    .map(({ feature, line, addTo }) => ({
      line,
      what: `${feature} needs all events of a key in one partition, but ${partitionBy ? `they are partitioned by ${partitionBy}` : 'no column would serve every feature'}.`,
      remedy: `${wanted ? `Add ${wanted}` : 'Add a column'} to ${addTo}, or set \`partitions: 1\`.`,
    }));
  if (problems.length > 0) throw new PipelineError(pipeline.file, problems);
  return { ...pipeline, partitionBy: column };
}
