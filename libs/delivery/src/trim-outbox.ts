import { TOPICS } from '@tidemark/engine';
import type { PipelinePlan } from '@tidemark/sql';
import type { Outbox } from '@tidemark/store';
import { routesOf, sinkReportsOf } from './routes.ts';

/** Frees what every sink has taken, apart from the latest `keptBytes` of each query's final rows and sketches. */
export async function trimOutbox(plan: PipelinePlan, outbox: Outbox, keptBytes: number): Promise<void> {
  const reports = await sinkReportsOf(outbox);
  const routes = routesOf(plan);
  /** Returns whether nothing is waiting for a sink. */
  const trim = async (topic: string, keeping: number): Promise<boolean> => {
    const { head, trimmed } = await outbox.bounds(topic);
    const taken = Math.min(
      head,
      ...routes.flatMap((route) => (route.topic === topic ? [reports.get(route.id)?.sequence ?? 0] : [])),
    );
    if (taken > trimmed && Number.isFinite(keeping))
      await outbox.trim(topic, keeping > 0 ? Math.min(taken, await outbox.tail(topic, keeping)) : taken);
    return taken === head;
  };
  for (const { name, config } of plan.streams) if (config.archive) await trim(TOPICS.archive(name), 0);
  for (const { name, mode, config } of plan.queries) {
    // A sink that falls behind on changes may have to be brought up to date from the final rows.
    const isCurrent = mode === 'append' || (await trim(TOPICS.changes(name), 0));
    if (isCurrent) await trim(TOPICS.final(name), config.keepResults ? keptBytes : 0);
    await trim(TOPICS.sketches(name), config.keepResults ? keptBytes : plan.pipeline.retentionBytes);
  }
}
