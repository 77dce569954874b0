import { isPaused } from '@tidemark/catalog';
import { MICROS_PER_MS } from '@tidemark/common';
import { describeLoss, routesOf, sinkReportsOf } from '@tidemark/delivery';
import { sumCounters } from '@tidemark/engine';
import { labelOf } from '@tidemark/sinks';
import type { PipelinePlan } from '@tidemark/sql';
import { LEASES, type Store } from '@tidemark/store';
import { toIso } from '../iso-time.ts';
import { type Summary, summarize } from '../summary.ts';
import { readWatermarkReport, type WatermarkReport } from './watermark-report.ts';

export interface SinkStatus {
  id: string;
  /** Null for the archive. */
  query: string | null;
  target: string;
  /** Why its last attempt failed, or else that it lacks results for good. */
  error: string | null;
  failing: boolean;
  lacks_results: boolean;
  backlog_bytes: number;
  oldest_waiting_at: string | null;
}

export interface PipelineStatus extends WatermarkReport {
  name: string;
  paused: boolean;
  queries: { name: string; mode: string; columns: { name: string; type: string }[] }[];
  totals: Summary;
  sealer: string | null;
  source_owner: string | null;
  sinks: SinkStatus[];
}

async function sinkStatuses(plan: PipelinePlan, store: Store): Promise<SinkStatus[]> {
  const reports = await sinkReportsOf(store);
  const statuses = routesOf(plan).map(async ({ id, topic, config, query }): Promise<SinkStatus> => {
    const report = reports.get(id);
    const backlog = await store.backlog(topic, report?.sequence ?? 0);
    const waiting = {
      backlog_bytes: backlog?.sizeBytes ?? 0,
      oldest_waiting_at: toIso(backlog && backlog.oldestAtMs * MICROS_PER_MS),
    };
    const target = labelOf(config);
    const health = {
      error: report?.error ?? (report?.lacksResults ? describeLoss(target) : null),
      failing: report?.error !== undefined,
      lacks_results: report?.lacksResults ?? false,
    };
    return { id, query: query?.name ?? null, target, ...health, ...waiting };
  });
  return Promise.all(statuses);
}

export async function pipelineStatus(plan: PipelinePlan, store: Store, nowMs: number): Promise<PipelineStatus> {
  return {
    name: plan.pipeline.name,
    paused: await isPaused(store),
    queries: plan.queries.map(({ name, mode, output }) => ({
      name,
      mode,
      columns: output.map((column) => ({ name: column.name, type: column.type.sql })),
    })),
    totals: summarize(plan, sumCounters((await store.progress()).map(({ counters }) => counters))),
    ...(await readWatermarkReport(plan, store, nowMs)),
    sealer: (await store.holder(LEASES.sealer)) ?? null,
    source_owner: (await store.holder(LEASES.source)) ?? null,
    sinks: await sinkStatuses(plan, store),
  };
}
