import type { Sample } from '@tidemark/common';
import type { PushIngestor } from '@tidemark/ingest';
import { DEFAULT_STREAM, suggest } from '@tidemark/pipeline';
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

export function queryNamed({ plan }: Pick<ServedPipeline, 'plan'>, name: string): QueryPlan {
  const query = plan.queries.find((candidate) => candidate.name === name);
  if (query) return query;
  if (plan.upstream.has(name))
    throw new HttpError(404, `"${name}" is a step, which keeps no rows.`, 'Ask for a query that reads it.');
  const names = plan.queries.map((candidate) => candidate.name);
  throw new HttpError(404, 'there is no such query.', suggest(name, names));
}

/** Where a route's path has no stream, it means the default stream, or the only one. `route` is the end of that path. */
export function chooseStream(names: readonly string[], name: string | undefined, route: string): string {
  const chosen = name ?? (names.length === 1 ? names[0] : DEFAULT_STREAM);
  if (names.includes(chosen)) return chosen;
  const listed = names.join(', ');
  if (name !== undefined) throw new HttpError(404, 'there is no such stream.', `The streams are: ${listed}.`);
  throw new HttpError(404, `this could mean any of the streams ${listed}.`, `Use .../streams/STREAM/${route}.`);
}

export function ingestorNamed({ pushIngestors }: ServedPipeline, stream: string | undefined): PushIngestor {
  return pushIngestors.get(chooseStream([...pushIngestors.keys()], stream, 'events')) as PushIngestor;
}
