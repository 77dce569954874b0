import type { Outline } from '@tidemark/api';
import type { OperatorStatus, PipelineStatus, SplitStatus, WindowBounds, WindowStrip } from '@tidemark/inspection';
import { parseMs } from '../format.ts';

/** A split that is silent for this long, and for longer than a window, is worth a look. */
const QUIET_MS = 30_000;
/** A join or OVER has no window to measure a lead by, so this stands in for one. */
const KEYED_STEP_MS = 60_000;

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

/** What holds results back. The server gives the full reason in words; this is what to point at. */
export interface Hold {
  tone: Tone;
  headline: string;
  detail: string;
  window?: WindowBounds & { query: string };
  /** That of the operator that waits, or else the pipeline's. */
  watermark: string | null;
  stream?: string;
  split?: SplitStatus;
}

type Finding = Pick<Hold, 'tone' | 'headline' | 'stream' | 'split'> & { detail?: string };

/** Those that hold the watermark come first, the slowest at the top. */
export function slowestFirst(splits: readonly SplitStatus[]): SplitStatus[] {
  const rank = ({ state }: SplitStatus): number => ['active', 'idle', 'empty'].indexOf(state);
  return [...splits].sort((a, b) => rank(a) - rank(b) || parseMs(a.watermark) - parseMs(b.watermark) || 0);
}

function withoutWindow({ time }: Outline, { totals, operators, open_windows: windows }: PipelineStatus): Finding {
  const plain = (headline: string, detail: string): Finding => ({ tone: 'plain', headline, detail });
  if (totals.events === 0)
    return totals.rejected > 0
      ? { tone: 'warn', headline: 'Every record so far was rejected', detail: 'The dead letters below say why.' }
      : plain('Waiting for the first event', 'Nothing has come from the source or over HTTP yet.');
  if (!time) return plain('No event time, so nothing waits', 'Results follow the events as they arrive.');
  if (windows.length === 0 && operators.some(({ type }) => /^(interval-join|asof-join|over)$/.test(type)))
    return { tone: 'good', headline: 'Nothing is waiting', detail: 'Every join and OVER has given all its rows.' };
  if (windows.length === 0)
    return plain('No query waits for the watermark', 'Only a window in `append` or `update` mode is ever sealed.');
  return { tone: 'good', headline: 'No window is open', detail: 'Every window that had events has been sealed.' };
}

function listUpstream(operator: OperatorStatus, operators: readonly OperatorStatus[]): string[] {
  const wanted = new Set([operator.id]);
  for (const { id, inputs } of operators.toReversed())
    if (wanted.has(id)) for (const input of inputs) wanted.add(input);
  return operators.filter(({ id, type }) => type === 'stream' && wanted.has(id)).map(({ name }) => name);
}

function blameStream(
  operator: OperatorStatus,
  status: PipelineStatus,
  strips: readonly WindowStrip[],
  nowMs: number,
): Finding {
  const stream = operator.held_by?.stream ?? '';
  const within = status.streams.length > 1 ? ` of stream “${stream}”` : '';
  const split = status.splits.find((one) => one.stream === stream && one.split === operator.held_by?.split);
  if (!split)
    return status.streams.some((one) => one.stream === stream && one.max_event_time === null)
      ? { tone: 'warn', headline: `Stream “${stream}” has had no event`, stream }
      : { tone: 'plain', headline: `Every split${within} is idle`, stream };
  const stepMs = strips.find(({ query }) => query === operator.id)?.window.step_ms ?? KEYED_STEP_MS;
  const endMs = parseMs(status.open_windows.find(({ query }) => query === operator.id)?.oldest?.end ?? null);
  const upstream = listUpstream(operator, status.operators);
  const isAlone = status.splits.some(
    (other) =>
      other.state === 'active' &&
      other.watermark !== null &&
      upstream.includes(other.stream) &&
      parseMs(other.watermark) >= Math.max(endMs, parseMs(split.watermark)) + stepMs,
  );
  const isQuiet = !split.in_batch && nowMs - Date.parse(split.last_input_at ?? '') > Math.max(QUIET_MS, stepMs);
  const name = `“${split.split}”${within}`;
  if (isAlone) return { tone: 'warn', headline: `Split ${name} is holding the watermark back`, stream, split };
  if (isQuiet) return { tone: 'warn', headline: `Split ${name} has gone quiet`, stream, split };
  return { tone: 'good', headline: `Waiting for later events from split ${name}`, stream, split };
}

function findStoppage({ name, paused, partitions }: PipelineStatus): Finding | undefined {
  if (paused) {
    const detail = `Nothing is read or sealed until \`POST /v1/pipelines/${name}/resume\`.`;
    return { tone: 'warn', headline: 'The pipeline is paused', detail };
  }
  const orphan = partitions.find(({ owner, lag_entries: lag }) => owner === null && lag > 0);
  if (orphan) return { tone: 'bad', headline: `Partition ${orphan.partition} has no worker` };
  const detail = 'Nothing is counted until one starts. Run `tidemark worker`.';
  return partitions.every(({ owner }) => owner === null)
    ? { tone: 'bad', headline: 'No worker is running', detail }
    : undefined;
}

export function findHold(
  outline: Outline,
  status: PipelineStatus,
  strips: readonly WindowStrip[],
  nowMs: number,
): Hold {
  const operator = status.operators.find(({ id }) => id === status.waiting_operator);
  const blame = (): Finding => {
    if (!operator?.held_by) return withoutWindow(outline, status);
    const { cause, partition } = operator.held_by;
    if (cause === 'stream') return blameStream(operator, status, strips, nowMs);
    if (cause === 'partition') return { tone: 'plain', headline: `Waiting for partition ${partition} to catch up` };
    if (!status.sealer) return { tone: 'bad', headline: 'No sealer is running' };
    return {
      tone: 'good',
      headline: cause === 'relay' ? 'Rows are being passed on' : 'The oldest window is being sealed',
    };
  };
  const open = status.open_windows.find(({ query }) => query === operator?.id);
  return {
    detail: status.explanation,
    window: open?.oldest ? { query: open.query, ...open.oldest } : undefined,
    watermark: operator ? operator.due_watermark : status.watermark,
    ...(findStoppage(status) ?? blame()),
  };
}
