import type { GatewayIngestor, Member, Service } from '@tidemark/cluster';
import { Deliveries } from '@tidemark/delivery';
import type { Screen } from '@tidemark/sinks';
import { createSources } from '@tidemark/sources';
import type { Database } from '@tidemark/sql';
import type { Role } from '../options/shared-options.ts';

export interface RoleContext {
  database: () => Promise<Database>;
  screen: Screen;
  /** Whether the process serves HTTP. */
  isListening: boolean;
  decodeThreadUrl?: URL;
}

export function openDeliveries(
  { plan, store, storage, log }: Member,
  database: Database,
  screen: Screen,
  withoutSinks: boolean,
): Promise<Deliveries> {
  return Deliveries.open(plan, store, database, {
    screen,
    withoutSinks,
    isShared: true,
    keepLetters: store.addResults,
    ledgers: {
      folder: storage.folder,
      incarnation: () => store.incarnation,
      oldestCheckpointAtMs: async () => (await storage.checkpoints()).at(-1)?.takenAtMs,
      idempotencyMs: plan.pipeline.ingest.idempotencyMs,
      now: Date.now,
    },
    now: Date.now,
    log,
  });
}

/** The background work of a role on one pipeline. Each is loaded only by the process that plays it. */
export async function startRole(
  role: Role,
  member: Member,
  ingestors: ReadonlyMap<string, GatewayIngestor>,
  { database, screen, decodeThreadUrl, isListening }: RoleContext,
): Promise<Service | undefined> {
  const { pipeline } = member.plan;
  if (role === 'worker') return new (await import('@tidemark/worker')).WorkerService(member, await database());
  if (role === 'sealer') return new (await import('@tidemark/sealer')).SealerService(member, await database());
  if (role === 'sink') {
    const deliveries = await openDeliveries(member, await database(), screen, false);
    const service = new (await import('@tidemark/sink')).SinkService(member, deliveries);
    return { samples: () => service.samples(), stop: () => service.stop().then(() => deliveries.close()) };
  }
  if (role === 'admin') return undefined;
  const { Heartbeat, startSources } = await import('@tidemark/gateway');
  const warn = (message: string): void => member.log.warn(message);
  // A service has no stdin to speak of.
  const streams = pipeline.streams.filter(({ source }) => source.type !== 'stdin');
  const sources = await createSources(streams, pipeline, { follow: true, now: Date.now, warn });
  const reader = sources.size > 0 ? startSources(member, sources, decodeThreadUrl) : undefined;
  const heartbeat = new Heartbeat(member, ingestors, isListening);
  return {
    samples: () => reader?.samples() ?? [],
    stop: async () => {
      await reader?.stop();
      await heartbeat.stop();
    },
  };
}
