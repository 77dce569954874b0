import type { Outline } from '@tidemark/api';
import type { PipelineStatus, SplitStatus, WindowBounds } from '@tidemark/inspection';
import { msOf } from '../format.ts';

/** A split that is silent for this long, and for longer than a window, is worth a look. */
const QUIET_MS = 30_000;

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

/** What keeps the oldest window open. The server gives the full reason in words; this is what to point at. */
export interface Hold {
  tone: Tone;
  headline: string;
  detail: string;
  window?: WindowBounds & { query: string };
  split?: SplitStatus;
}

/** Those that hold the watermark come first, the slowest at the top. */
export function slowestFirst(splits: readonly SplitStatus[]): SplitStatus[] {
  const rank = ({ state }: SplitStatus): number => ['active', 'idle', 'empty'].indexOf(state);
  return [...splits].sort((a, b) => rank(a) - rank(b) || msOf(a.watermark) - msOf(b.watermark) || 0);
}

function withoutWindow({ time, queries }: Outline, { totals }: PipelineStatus): Hold {
  const plain = (headline: string, detail: string): Hold => ({ tone: 'plain', headline, detail });
  if (totals.events === 0)
    return totals.rejected > 0
      ? { tone: 'warn', headline: 'Every record so far was rejected', detail: 'The dead letters below say why.' }
      : plain('Waiting for the first event', 'Nothing has come from the source or over HTTP yet.');
  if (!time) return plain('No event time, so nothing waits', 'Results follow the events as they arrive.');
  if (!queries.some(({ window, mode }) => window && mode !== 'complete'))
    return plain('No query waits for the watermark', 'Only a window in `append` or `update` mode is ever sealed.');
  return { tone: 'good', headline: 'No window is open', detail: 'Every window that had events has been sealed.' };
}

export function holdOf(outline: Outline, status: PipelineStatus, nowMs: number): Hold {
  const [window] = status.open_windows
    .flatMap(({ query, oldest }) => (oldest ? [{ query, ...oldest }] : []))
    .sort((a, b) => msOf(a.end) - msOf(b.end));
  const hold = (tone: Tone, headline: string, detail = status.explanation): Hold => ({
    tone,
    headline,
    detail,
    window,
  });
  if (status.paused)
    return hold(
      'warn',
      'The pipeline is paused',
      `Nothing is read or sealed until \`POST /v1/pipelines/${status.name}/resume\`.`,
    );
  const orphan = status.partitions.find(({ owner, lag_entries: lag }) => owner === null && lag > 0);
  if (orphan) return hold('bad', `Partition ${orphan.partition} has no worker`);
  if (status.partitions.every(({ owner }) => owner === null))
    return hold('bad', 'No worker is running', 'Nothing is counted until one starts. Run `tidemark worker`.');
  if (!window) return withoutWindow(outline, status);

  if (msOf(status.watermark) >= msOf(window.end)) {
    const slow = status.partitions.find(({ watermark }) => msOf(watermark) < msOf(window.end));
    if (slow) return hold('plain', `Waiting for partition ${slow.partition} to catch up`);
    return status.sealer ? hold('good', 'The oldest window is being sealed') : hold('bad', 'No sealer is running');
  }
  const [split, ...others] = slowestFirst(status.splits).filter(({ state }) => state === 'active');
  if (!split) return hold('plain', 'Every split is idle');
  const stepMs = outline.queries.find(({ name }) => name === window.query)?.window?.step_ms ?? 0;
  const isAlone = others.some(({ watermark }) => msOf(watermark) >= msOf(window.end) + stepMs);
  const isQuiet = !split.in_batch && nowMs - Date.parse(split.last_input_at ?? '') > Math.max(QUIET_MS, stepMs);
  if (isAlone) return { ...hold('warn', `Split “${split.split}” is holding the watermark back`), split };
  if (isQuiet) return { ...hold('warn', `Split “${split.split}” has gone quiet`), split };
  return { ...hold('good', `Waiting for later events from split “${split.split}”`), split };
}
