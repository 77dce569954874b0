import type { StreamOutline } from '@tidemark/api';
import type { Summary } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { buildPath, type Live } from '../data/client.ts';
import { useOnScreen } from '../data/use-on-screen.ts';
import { usePoll } from '../data/use-poll.ts';
import { formatInstant, sentence, whole } from '../format.ts';
import { Badge, Choice, Empty, Notice, Panel } from '../parts/basics.tsx';

const KINDS = ['all', 'rejected', 'late', 'failed', 'undeliverable'] as const;
/** No stream can have this name. */
const EVERY_STREAM = 'all streams';
const EVERY_MS = 4000;
const PAGE_SIZE = 8;
const EVENT_BYTES = 2000;

interface Letter {
  id: string;
  time: string;
  kind: string;
  stream: string | null;
  queries: string[];
  reason: string;
  origin: string;
  line: number;
  event: string;
}

interface Page {
  dead_letters: Letter[];
  next: string | null;
}

function LetterRow({ letter, namesStream }: { letter: Letter; namesStream: boolean }): VNode {
  const { time, kind, stream, queries, reason, origin, line, event } = letter;
  const place = origin && line > 0 ? `${origin}:${line}` : origin;
  const where = [namesStream && stream && `stream ${stream}`, place, queries.join(', ')].filter(Boolean).join(' · ');
  const isCut = new TextEncoder().encode(event).length >= EVENT_BYTES;
  return (
    <li class="letter">
      <div>
        <Badge tone={kind === 'late' ? 'warn' : 'bad'}>{kind}</Badge>
        <time class="note">{formatInstant(time).replace(/\.\d+$/, '')}</time>
      </div>
      <div>
        <span>{reason}</span>
        <span class="note">{where}</span>
      </div>
      {event && <pre>{isCut ? `${event}…` : event}</pre>}
    </li>
  );
}

function tally({ rejected, late, failed = {} }: Summary): string {
  const byQuery = (counts: Record<string, number>, kind: string): string[] =>
    Object.entries(counts).flatMap(([query, count]) => (count > 0 ? [`${whole(count)} ${kind} for ${query}`] : []));
  const parts = [rejected > 0 ? [`${whole(rejected)} rejected`] : [], byQuery(late, 'late'), byQuery(failed, 'failed')];
  return parts.flat().join(' · ');
}

export function DeadLetters({
  client,
  pipeline,
  isOffline,
  totals,
  streams,
}: Live & { totals: Summary; streams: StreamOutline[] }): VNode {
  const [element, isOnScreen] = useOnScreen();
  const [kind, setKind] = useState<(typeof KINDS)[number]>('all');
  const [stream, setStream] = useState(EVERY_STREAM);
  const [cursors, setCursors] = useState<string[]>([]);
  const query = new URLSearchParams({ order: 'newest', limit: `${PAGE_SIZE}`, event_bytes: `${EVENT_BYTES}` });
  if (kind !== 'all') query.set('kind', kind);
  if (stream !== EVERY_STREAM) query.set('stream', stream);
  if (cursors.length > 0) query.set('after', cursors[0]);
  const path = `${buildPath(pipeline, 'dead-letters')}?${query}`;
  const { value, failure } = usePoll(path, () => client.get<Page>(path), {
    everyMs: EVERY_MS,
    isPaused: isOffline || !isOnScreen,
  });
  const next = value?.next;
  const chooseKind = (chosen: typeof kind): void => {
    setKind(chosen);
    setCursors([]);
  };
  const chooseStream = (chosen: string): void => {
    setStream(chosen);
    setCursors([]);
  };
  const names = [EVERY_STREAM, ...streams.map(({ name }) => name)];
  return (
    <Panel
      title="Dead letters"
      note={tally(totals)}
      element={element}
      tools={
        <>
          {streams.length > 1 && <Choice label="Stream" options={names} value={stream} onChange={chooseStream} />}
          <Choice label="Kind" options={KINDS} value={kind} onChange={chooseKind} />
        </>
      }
    >
      {failure && failure.status !== 0 && <Notice tone="bad">{sentence(failure.message)}</Notice>}
      {!value && !failure && <Empty title="Loading…" />}
      {value?.dead_letters.length === 0 && (
        <Empty title={kind === 'all' ? 'No dead letters' : `No ${kind} letters`}>
          {next ? 'There may be older ones.' : 'Whatever cannot be counted is kept here, with the reason.'}
        </Empty>
      )}
      <ul class="list">
        {value?.dead_letters.map((letter) => (
          <LetterRow key={letter.id} letter={letter} namesStream={streams.length > 1} />
        ))}
      </ul>
      {(next || cursors.length > 0) && (
        <div class="pager">
          <button type="button" aria-disabled={cursors.length === 0} onClick={() => setCursors(cursors.slice(1))}>
            Newer
          </button>
          <button type="button" aria-disabled={!next} onClick={() => next && setCursors([next, ...cursors])}>
            Older
          </button>
        </div>
      )}
    </Panel>
  );
}
