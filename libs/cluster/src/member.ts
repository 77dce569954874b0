import type { Log, Sample } from '@tidemark/common';
import type { PipelinePlan } from '@tidemark/sql';
import type { RedisConnection, RedisStore } from '@tidemark/store/redis';
import type { CheckpointStorage } from './checkpoint-storage.ts';

/** One process's hold on one pipeline in Redis. */
export interface Member {
  plan: PipelinePlan;
  store: RedisStore;
  connection: RedisConnection;
  storage: CheckpointStorage;
  /** The name under which it holds leases. */
  owner: string;
  leaseTtlMs: number;
  log: Log;
  /** Hears of every failure after which a service starts over. */
  onFailure: (error: unknown) => void;
}

export interface Service {
  /** Hands over its leases, so that another takes over at once. */
  stop(): Promise<void>;
  samples(): Sample[];
}

export function sampleOf(
  { plan }: Member,
  name: string,
  help: string,
  value: number,
  labels: Record<string, string> = {},
): Sample {
  return { name, help, value, labels: { pipeline: plan.pipeline.name, ...labels } };
}
