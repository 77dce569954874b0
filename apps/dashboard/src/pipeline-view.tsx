import type { Outline } from '@tidemark/api';
import type { PipelineStatus, WindowStrip } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { buildPath, type Client } from './data/client.ts';
import { type History, loadHistory } from './data/history.ts';
import { findHold } from './data/hold.ts';
import { usePoll } from './data/use-poll.ts';
import { Graph } from './graph/graph.tsx';
import { Checkpoints } from './panels/checkpoints.tsx';
import { DeadLetters } from './panels/dead-letters.tsx';
import { Outage } from './panels/outage.tsx';
import { Partitions } from './panels/partitions.tsx';
import { Sinks } from './panels/sinks.tsx';
import { Timeline } from './panels/timeline.tsx';
import { Trends } from './panels/trends.tsx';
import { Verdict } from './panels/verdict.tsx';
import { Empty } from './parts/basics.tsx';
import { Result } from './results/result.tsx';

const PACE = { everyMs: 2000 };

interface Snapshot {
  status: PipelineStatus;
  windows: WindowStrip[];
  receivedMs: number;
}

async function loadSnapshot(client: Client, name: string): Promise<Snapshot> {
  const [status, { windows }] = await Promise.all([
    client.get<PipelineStatus>(buildPath(name)),
    client.get<{ windows: WindowStrip[] }>(buildPath(name, 'windows')),
  ]);
  return { status, windows, receivedMs: Date.now() };
}

export function PipelineView({ client, outline }: { client: Client; outline: Outline }): VNode {
  const { name } = outline;
  const { value: snapshot, failure } = usePoll(name, () => loadSnapshot(client, name), PACE);
  const { value: history } = usePoll<History>(name, (last) => loadHistory(client, name, last), PACE);
  if (!snapshot && !failure) return <Empty title="Loading…" />;

  // Ages go by the server's clock, since the browser's may be wrong, and stand still while the status does.
  const nowMs = (snapshot?.receivedMs ?? 0) + (history?.skewMs ?? 0);
  const status = snapshot?.status;
  const hold = snapshot && findHold(outline, snapshot.status, snapshot.windows, nowMs);
  const live = { client, pipeline: name, isOffline: failure?.status === 0 };
  return (
    <div class={failure ? 'view stale' : 'view'}>
      {failure && <Outage failure={failure} lastSeenMs={snapshot && nowMs} />}
      {snapshot && hold && (
        <div class="panel lead">
          <Verdict outline={outline} status={snapshot.status} hold={hold} nowMs={nowMs} />
          <Timeline outline={outline} status={snapshot.status} strips={snapshot.windows} hold={hold} nowMs={nowMs} />
        </div>
      )}
      {history && status && <Trends history={history} totals={status.totals} hasTime={outline.time !== null} />}
      {status && hold && <Graph operators={status.operators} hold={hold} />}
      <div class="grid results">
        {outline.queries.map((query) => (
          <Result
            key={query.name}
            {...live}
            query={query}
            oldestOpen={status?.open_windows.find((open) => open.query === query.name)?.oldest ?? undefined}
          />
        ))}
      </div>
      {status && (
        <>
          <div class="grid">
            <Partitions status={status} />
            <Sinks sinks={status.sinks} nowMs={nowMs} />
            <Checkpoints {...live} nowMs={nowMs} />
          </div>
          <DeadLetters {...live} totals={status.totals} streams={outline.streams} />
        </>
      )}
    </div>
  );
}
