import type { Sample } from '@tidemark/common';
import { suggest } from '@tidemark/pipeline';
import type { ServedPipeline } from '@tidemark/run';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import { HttpError } from './http-error.ts';

export interface HostedPipeline extends ServedPipeline {
  /** Throws the reason why it cannot be worked on just now. The embedded store cannot go back, and has none. */
  checkReady?(): Promise<void>;
}

/** The process behind a server. */
export interface Host {
  /** By name. They are known even while the store is out of reach. */
  plans: ReadonlyMap<string, PipelinePlan>;
  /** By name. A pipeline whose store has not been reached yet throws the reason. */
  pipelines: ReadonlyMap<string, () => HostedPipeline>;
  /** Throws the reason why the process cannot do its work just now. */
  checkReady(): Promise<void>;
  samples(): Promise<Sample[]>;
}

export function pipelineNamed({ pipelines }: Host, name: string): HostedPipeline {
  const served = pipelines.get(name);
  if (!served) throw new HttpError(404, 'there is no such pipeline.', suggest(name, [...pipelines.keys()]));
  return served();
}

/** Unlike `pipelineNamed`, this does not need the store. */
export function planNamed({ plans }: Host, name: string): PipelinePlan {
  const plan = plans.get(name);
  if (!plan) throw new HttpError(404, 'there is no such pipeline.', suggest(name, [...plans.keys()]));
  return plan;
}

export function queryNamed({ plan: { queries } }: Pick<ServedPipeline, 'plan'>, name: string): QueryPlan {
  const query = queries.find((candidate) => candidate.name === name);
  if (!query)
    throw new HttpError(
      404,
      'there is no such query.',
      suggest(
        name,
        queries.map((candidate) => candidate.name),
      ),
    );
  return query;
}
