import type { VNode } from 'preact';
import { buildPath, type Live } from '../data/client.ts';
import { useOnScreen } from '../data/use-on-screen.ts';
import { usePoll } from '../data/use-poll.ts';
import { formatAgo, formatInstant, sentence } from '../format.ts';
import { Empty, Notice, Panel, Scroller } from '../parts/basics.tsx';

/** Seldom, since the list may come from S3. */
const EVERY_MS = 10_000;
const MAX_SHOWN = 20;

interface Listing {
  checkpoints: { id: string; taken_at: string }[];
}

export function Checkpoints({ client, pipeline, isOffline, nowMs }: Live & { nowMs: number }): VNode {
  const [element, isOnScreen] = useOnScreen();
  const { value, failure } = usePoll(pipeline, () => client.get<Listing>(buildPath(pipeline, 'checkpoints')), {
    everyMs: EVERY_MS,
    isPaused: isOffline || !isOnScreen,
  });
  return (
    <Panel title="Checkpoints" element={element}>
      {failure && failure.status !== 0 && <Notice tone="bad">{sentence(failure.message)}</Notice>}
      {!value && !failure && <Empty title="Loading…" />}
      {value?.checkpoints.length === 0 && <Empty title="No checkpoint yet">There is nothing to restore from.</Empty>}
      {value && value.checkpoints.length > 0 && (
        <Scroller label="Each checkpoint">
          <ul class="list">
            {value.checkpoints.slice(0, MAX_SHOWN).map(({ id, taken_at: takenAt }) => (
              <li key={id}>
                <div class="row">
                  <b>{formatInstant(takenAt).replace(/\.\d+$/, '')}</b>
                  <span>{formatAgo(takenAt, nowMs)}</span>
                </div>
                <span class="note">Checkpoint {id}</span>
              </li>
            ))}
          </ul>
        </Scroller>
      )}
    </Panel>
  );
}
