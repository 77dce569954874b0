import { isPaused } from '@tidemark/catalog';
import { type Member, type Service, sampleOf, whenLeading } from '@tidemark/cluster';
import { Loop, rest, Turns } from '@tidemark/concurrency';
import { BacklogGauge, SourceReaders, type Turn } from '@tidemark/ingest';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { Source } from '@tidemark/sources';
import { LEASES, type Lease } from '@tidemark/store';

export { Heartbeat } from './heartbeat.ts';

/** A source can wait where it is, so it leaves most of the backlog's room to HTTP. */
const MAX_SOURCE_BACKLOG_BYTES = 32 << 20;
const ROOM_POLL_MS = 10;
const PAUSE_POLL_MS = 200;
const TICK_MS = 50;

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

/** Reads the pipeline's pulling sources whenever this process holds their lease. */
export function startSources(
  member: Member,
  sources: ReadonlyMap<string, Source>,
  decodeThreadUrl?: URL,
): SourceService {
  const { plan, store, storage, log } = member;
  const stopping = new AbortController();
  let readers: SourceReaders | undefined;

  const read = async (lease: Lease, signal: AbortSignal): Promise<void> => {
    log.info('This process now reads the source.');
    const current = new SourceReaders(plan, store, lease, {
      decodeThreadUrl,
      openOffsetLog: (stream) => storage.openOffsetLog(stream),
      now: Date.now,
      warn: (message) => log.warn(message),
      turn: turnWithRoom(member, signal),
    });
    readers = current;
    const clock = new Loop(() => current.tick().then(() => undefined), TICK_MS, member.onFailure);
    await current.consume(sources, signal).finally(() => {
      readers = undefined;
      return clock.stop();
    });
  };
  const finished = whenLeading(member, LEASES.source, stopping.signal, read);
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
      sampleOf(member, 'source_owner', 'Whether this process reads the source.', Number(readers !== undefined)),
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
