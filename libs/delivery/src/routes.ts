import { createHash } from 'node:crypto';
import { TOPICS } from '@tidemark/engine';
import type { SinkConfig } from '@tidemark/pipeline';
import { feedOf, labelOf, type Refusals, topicOf } from '@tidemark/sinks';
import type { PipelinePlan, QueryPlan } from '@tidemark/sql';
import type { Outbox } from '@tidemark/store';

/** A topic, and one sink that takes it. */
export interface Route {
  /** The same in every process, and new when the sink points elsewhere. */
  id: string;
  topic: string;
  config: SinkConfig;
  /** Undefined for the archive. */
  query?: QueryPlan;
}

/** A sink's `Refusals`, with what its letters call it. */
export interface SinkRefusals extends Refusals {
  query: string;
  origin: string;
}

/** What a sink last said of itself. */
export interface SinkReport {
  topic: string;
  sequence: number;
  atMs: number;
  /** Why its last attempt failed. */
  error?: string;
  /** These repeat its mark, for readers that cannot ask the sink. */
  sealedThroughMicros?: number;
  lacksResults?: boolean;
  refusals?: SinkRefusals;
}

/** What is said of a sink whose mark has `lacksResults`. */
export function describeLoss(label: string): string {
  return `${label} lacks results that can no longer be written: the store had freed them when it went back in time, was emptied or was added, or has lost their dead letters.`;
}

export function routesOf({ pipeline, streams, queries }: PipelinePlan): Route[] {
  const routeOf = (topic: string, config: SinkConfig, twin: number, query?: QueryPlan): Route => {
    const target = createHash('sha256')
      .update(`${labelOf(config).replace(pipeline.directory, '')} ${twin}`)
      .digest('hex')
      .slice(0, 8);
    return { id: `${topic}.${config.type}.${target}`, topic, config, query };
  };
  const ofQueries = queries.flatMap((query) =>
    query.config.sinks.map((config, index, all) => {
      const twin = all.slice(0, index).filter((other) => labelOf(other) === labelOf(config)).length;
      return routeOf(topicOf(feedOf(config, query), query), config, twin, query);
    }),
  );
  const archives = streams.flatMap(({ name, config: { archive } }) =>
    archive ? [routeOf(TOPICS.archive(name), archive, 0)] : [],
  );
  return [...ofQueries, ...archives];
}

export async function sinkReportsOf(outbox: Outbox): Promise<Map<string, SinkReport>> {
  return new Map([...(await outbox.sinkReports())].map(([id, report]) => [id, decodeReport(report)]));
}

/** The topic is stored as `topic`. */
export function encodeReport({ topic, ...report }: SinkReport): string {
  return JSON.stringify({ stream: topic, ...report });
}

export function decodeReport(text: string): SinkReport {
  const { stream, ...report } = JSON.parse(text);
  return { topic: stream, ...report };
}
