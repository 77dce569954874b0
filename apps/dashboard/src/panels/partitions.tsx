import type { PartitionStatus, PipelineStatus } from '@tidemark/inspection';
import type { VNode } from 'preact';
import { counted, formatInstant, formatSize } from '../format.ts';
import { Badge, Panel, Scroller } from '../parts/basics.tsx';

function Worker({ owner, partitions }: { owner: string | null; partitions: PartitionStatus[] }): VNode {
  const backlogBytes = partitions.reduce((sum, { lag_bytes: bytes }) => sum + bytes, 0);
  return (
    <li>
      <div class="row">
        <b>{owner ?? 'No worker'}</b>
        <Badge tone={owner === null ? 'bad' : backlogBytes > 0 ? 'plain' : 'good'}>
          {backlogBytes > 0 ? `${formatSize(backlogBytes)} behind` : owner === null ? 'Unowned' : 'Caught up'}
        </Badge>
      </div>
      <div class="chips">
        {partitions.map(({ partition, lag_bytes: bytes, watermark }) => (
          <span
            key={partition}
            class={bytes > 0 ? 'chip behind' : 'chip'}
            title={`Partition ${partition}, watermark ${watermark ? formatInstant(watermark) : 'not set'}`}
          >
            {partition}
            {bytes > 0 && <small> {formatSize(bytes)}</small>}
          </span>
        ))}
      </div>
    </li>
  );
}

export function Partitions({ status: { partitions } }: { status: PipelineStatus }): VNode {
  const owners = [...new Set(partitions.map(({ owner }) => owner))].sort((a, b) => (a ?? '').localeCompare(b ?? ''));
  const workers = counted(owners.filter((owner) => owner !== null).length, 'worker');
  return (
    <Panel title="Partitions" note={`${partitions.length} on ${workers}`}>
      <Scroller label="Workers">
        <ul class="list">
          {owners.map((owner) => (
            <Worker key={owner} owner={owner} partitions={partitions.filter((one) => one.owner === owner)} />
          ))}
        </ul>
      </Scroller>
    </Panel>
  );
}
