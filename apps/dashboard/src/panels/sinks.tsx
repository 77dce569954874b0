import type { SinkStatus } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { formatAgo, formatSize, sentence } from '../format.ts';
import { Badge, Empty, Notice, Panel, Prose, Scroller } from '../parts/basics.tsx';

function Sink({ sink, nowMs }: { sink: SinkStatus; nowMs: number }): VNode {
  const { query, target, error, backlog_bytes: bytes, oldest_waiting_at: since } = sink;
  return (
    <li>
      <div class="row">
        <b>{query ?? 'Archive'}</b>
        <span class="note target" title={target}>
          <bdi>{target}</bdi>
        </span>
        <Badge tone={error !== null ? 'bad' : bytes > 0 ? 'plain' : 'good'}>
          {error !== null ? 'Failing' : bytes > 0 ? `${formatSize(bytes)} to write` : 'Up to date'}
        </Badge>
      </div>
      {error !== null && (
        <Notice tone="bad">
          <Prose text={sentence(error)} />
          {bytes > 0 && <small>{`${formatSize(bytes)} is waiting, the oldest from ${formatAgo(since, nowMs)}.`}</small>}
        </Notice>
      )}
    </li>
  );
}

export function Sinks({ sinks, nowMs }: { sinks: SinkStatus[]; nowMs: number }): VNode {
  const failing = sinks.filter(({ error }) => error !== null);
  return (
    <Panel title="Sinks" note={failing.length > 0 && `${failing.length} of ${sinks.length} failing`}>
      {sinks.length === 0 ? (
        <Empty title="No sinks">Results are only kept in the store.</Empty>
      ) : (
        <Scroller label="Each sink">
          <ul class="list">
            {[...failing, ...sinks.filter(({ error }) => error === null)].map((sink) => (
              <Sink key={sink.id} sink={sink} nowMs={nowMs} />
            ))}
          </ul>
        </Scroller>
      )}
    </Panel>
  );
}
