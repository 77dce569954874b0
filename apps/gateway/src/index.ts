import { randomBytes } from 'node:crypto';
import { isPaused } from '@tidemark/catalog';
import { failureLogger, GatewayPeers, type Member, type Service, sampleOf, whenLeading } from '@tidemark/cluster';
import { Loop, rest, Turns } from '@tidemark/concurrency';
import { BacklogGauge, ShareLostError, ShareReader, SourceReaders, type Turn } from '@tidemark/ingest';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Source } from '@tidemark/sources';
import { isPassing, LEASES, type Lease } from '@tidemark/store';

export { Heartbeat } from './heartbeat.ts';

/** A source can wait where it is, so it leaves most of the backlog's room to HTTP. */
const MAX_SOURCE_BACKLOG_BYTES = 32 << 20;
const ROOM_POLL_MS = 10;
const PAUSE_POLL_MS = 200;
const TICK_MS = 50;
/** A gateway that could not read a share slows the others down, so it stays away for longer than one that was cut off. */
const [REJOIN_MS, REJOIN_AFTER_FAULT_MS] = [200, 10_000];

export interface SourceService extends Service {
  /** Resolves when the source has ended, or the service has stopped. */
  finished: Promise<void>;
  readonly isReading: boolean;
}

/** Holds each write back while the pipeline is paused or its backlog is long. */
function turnWithRoom({ plan, store }: Member, signal: AbortSignal): Turn {
  const gauge = new BacklogGauge(store, Date.now);
  const limitBytes = Math.min(MAX_SOURCE_BACKLOG_BYTES, plan.pipeline.ingest.maxBacklogBytes / 2);
  const turns = new Turns();
  return (write) =>
    turns.take(async () => {
      while (!signal.aborted && (await isPaused(store))) await rest(PAUSE_POLL_MS, signal);
      while (!signal.aborted && (await gauge.isOver(limitBytes))) await rest(ROOM_POLL_MS, signal);
      return write();
    });
}

/** Reads the shares that it is given, whichever process leads, until `signal` aborts. */
async function readShares(
  member: Member,
  peers: GatewayPeers,
  createReader: () => ShareReader,
  signal: AbortSignal,
): Promise<void> {
  // No failure here ends a run: the leader reads the share itself, and judges what it finds.
  const logFailure = failureLogger(member.log);
  while (!signal.aborted) {
    try {
      const name = `${member.owner}/${randomBytes(4).toString('hex')}`;
      await createReader().serve(peers.attend(name, member.leaseTtlMs), signal);
    } catch (error) {
      (isPassing(error) ? member.onFailure : logFailure)(error);
      await rest(isPassing(error) ? REJOIN_MS : REJOIN_AFTER_FAULT_MS, signal);
    }
  }
}

/** Plans the batches of the pipeline's pulling sources whenever this process holds their lease, and reads its shares of them. */
export function startSources(
  member: Member,
  sources: ReadonlyMap<string, Source>,
  decodeThreadUrl?: URL,
): SourceService {
  const { plan, store, storage, log } = member;
  const stopping = new AbortController();
  let readers: SourceReaders | undefined;
  let shareReader: ShareReader | undefined;

  const appended = { eventCount: 0, tookMs: 0 };
  const peers = new GatewayPeers(plan, store, member.connection);
  const options = {
    decodeThreadUrl,
    now: Date.now,
    warn: (message: string) => log.warn(message),
    onAppended: (eventCount: number, tookMs: number) => {
      appended.eventCount += eventCount;
      appended.tookMs += tookMs;
    },
  };

  const read = async (lease: Lease, signal: AbortSignal): Promise<void> => {
    log.info('This process now reads the source.');
    const current = new SourceReaders(plan, store, lease, {
      ...options,
      peers,
      openOffsetLog: (stream) => storage.openOffsetLog(stream),
      turn: turnWithRoom(member, signal),
    });
    readers = current;
    const clock = new Loop(() => current.tick().then(() => undefined), TICK_MS, member.onFailure);
    try {
      await current.consume(sources, signal);
    } catch (error) {
      // This fences the lost gateway at once, and keeps the lead with a process that is known to reach the source.
      if (error instanceof ShareLostError && !signal.aborted)
        await store.acquire(LEASES.source, member.owner, member.leaseTtlMs);
      throw error;
    } finally {
      readers = undefined;
      await clock.stop();
    }
  };
  const createTurn = (): Turn => turnWithRoom(member, stopping.signal);
  const createReader = (): ShareReader => {
    shareReader = new ShareReader(plan, store, sources, peers, { ...options, createTurn });
    return shareReader;
  };
  const isShared = [...sources.values()].some((source) => source.createOpener);
  const sharing = isShared ? readShares(member, peers, createReader, stopping.signal) : undefined;
  const finished = whenLeading(member, LEASES.source, stopping.signal, read).then(() => {
    stopping.abort();
    return sharing;
  });
  return {
    finished,
    get isReading() {
      return readers?.batchStartedMs !== undefined;
    },
    stop: () => {
      stopping.abort();
      return finished;
    },
    samples: () => [
      sampleOf(
        member,
        'source_owner',
        'Whether this process plans the batches of the source.',
        Number(readers !== undefined),
      ),
      sampleOf(
        member,
        'source_events_total',
        'Events of the source that this process has appended.',
        appended.eventCount,
      ),
      sampleOf(
        member,
        'source_append_seconds_total',
        'Time spent appending them, which gateways do in turn.',
        appended.tookMs / 1000,
      ),
      sampleOf(
        member,
        'source_turn',
        'Whether it is the turn of this process to append a share of the source.',
        Number(shareReader?.hasTurn === true),
      ),
      ...[...sources].map(([stream, { isDown }]) =>
        sampleOf(
          member,
          'source_down',
          "Whether this process reads the source, and cannot reach the source's server.",
          Number(readers !== undefined && isDown === true),
          stream === DEFAULT_STREAM ? {} : { stream },
        ),
      ),
    ],
  };
}
