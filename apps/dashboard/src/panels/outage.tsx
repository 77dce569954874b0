import type { VNode } from 'preact';
import type { Failure } from '../data/client.ts';
import { formatClock, sentence, toIso } from '../format.ts';
import { Prose } from '../parts/basics.tsx';

const TITLES: Readonly<Record<number, string>> = {
  0: 'Cannot reach Tidemark',
  503: 'Cannot reach the pipeline’s store',
};

export function Outage({ failure, lastSeenMs }: { failure: Failure; lastSeenMs?: number }): VNode {
  return (
    <div class="outage bad" role="alert">
      <h1>{TITLES[failure.status] ?? 'The server refused the request'}</h1>
      <p>
        <Prose text={sentence(failure.message)} />
      </p>
      <p class="note">
        {lastSeenMs !== undefined && `Greyed panels show how things stood at ${formatClock(toIso(lastSeenMs))}. `}
        This page keeps trying.
      </p>
    </div>
  );
}
