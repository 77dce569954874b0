import { counted, formatCount, formatSize, printable } from '@tidemark/common';
import type { PipelineStatus } from '@tidemark/inspection';
import { alignedLines } from '@tidemark/sinks';
import { nameHolder } from './name-holder.ts';

const AGE_UNITS = [
  [86_400, 'd'],
  [3600, 'h'],
  [60, 'm'],
] as const;

function formatAge(iso: string | null, nowMs: number): string {
  if (iso === null) return '-';
  const seconds = Math.max(0, (nowMs - Date.parse(iso)) / 1000);
  // Two of a unit before it is used, so that 119 minutes is not shown as one hour.
  const [size, unit] = AGE_UNITS.find(([length]) => seconds >= 2 * length) ?? [1, 's'];
  return `${Math.floor(seconds / size)}${unit} ago`;
}

function table(header: string[], rows: string[][]): string[] {
  return rows.length === 0 ? [] : ['', ...alignedLines(header, rows, []).map((line) => `  ${line}`)];
}

function headLines({ name, paused, totals, watermark, explanation }: PipelineStatus): string[] {
  return [
    `${printable(name)}${paused ? ' (paused)' : ''}: ${counted(totals.events, 'event')}, ${formatCount(totals.rejected)} rejected, watermark ${watermark ?? 'not set'}`,
    printable(explanation),
  ];
}

/** With one stream, the first line has all this. */
function streamTable({ streams }: PipelineStatus): string[] {
  const rows = streams.map(({ stream, watermark, totals }) => [
    stream,
    watermark ?? '-',
    ...[totals.events, totals.rejected, totals.duplicates, totals.blocked].map(formatCount),
  ]);
  return table(['stream', 'watermark', 'events', 'rejected', 'duplicates', 'blocked'], rows.length > 1 ? rows : []);
}

/** The split that holds the watermark back comes first. */
function splitTable({ streams, splits }: PipelineStatus, nowMs: number): string[] {
  const ifSeveral = (cell: string): string[] => (streams.length > 1 ? [cell] : []);
  const rows = splits
    .toSorted(
      (a, b) =>
        Number(b.state === 'active') - Number(a.state === 'active') ||
        (a.watermark ?? '').localeCompare(b.watermark ?? ''),
    )
    .map((split) => [
      ...ifSeveral(split.stream),
      split.split,
      split.in_batch ? 'in a batch' : split.state,
      split.watermark ?? '-',
      formatAge(split.last_input_at, nowMs),
    ]);
  return table([...ifSeveral('stream'), 'split', 'state', 'watermark', 'last input'], rows);
}

function operatorTable({ operators }: PipelineStatus): string[] {
  const rows = operators.map(({ name, label, rows: taken, state_bytes: bytes, watermark, held_by: hold }) => [
    name,
    label,
    formatCount(taken),
    bytes === null ? '-' : formatSize(bytes),
    watermark ?? '-',
    hold ? nameHolder(hold, operators) : '-',
  ]);
  return table(['operator', 'kind', 'rows', 'state', 'watermark', 'held back by'], rows);
}

function workerTable({ partitions }: PipelineStatus): string[] {
  const rows = [...new Set(partitions.map(({ owner }) => owner))].map((owner) => {
    const held = partitions.filter((partition) => partition.owner === owner);
    const slowest = held.map((partition) => partition.watermark ?? '').sort()[0];
    return [
      owner ?? '(none)',
      held.map(({ partition }) => partition).join(' '),
      slowest || '-',
      formatSize(held.reduce((size, { lag_bytes: lag }) => size + lag, 0)),
    ];
  });
  return table(['worker', 'partitions', 'watermark', 'lag'], rows);
}

function leaderLines({ sealer, source_owner: reader }: PipelineStatus): string[] {
  return ['', `  sealer: ${printable(sealer ?? '(none)')}`, ...(reader ? [`  source: ${printable(reader)}`] : [])];
}

export function statusLines(status: PipelineStatus, nowMs: number): string[] {
  const { queries, open_windows: open, totals, sinks } = status;
  const openIn = (query: string): string => String(open.find((windows) => windows.query === query)?.count ?? '-');
  return [
    ...headLines(status),
    ...streamTable(status),
    ...splitTable(status, nowMs),
    ...workerTable(status),
    ...operatorTable(status),
    ...table(
      ['query', 'mode', 'open windows', 'late'],
      queries.map((query) => [query.name, query.mode, openIn(query.name), formatCount(totals.late[query.name] ?? 0)]),
    ),
    ...table(
      ['sink of', 'target', 'waiting', 'since', 'state'],
      sinks.map((sink) => [
        sink.query ?? '(archive)',
        sink.target,
        formatSize(sink.backlog_bytes),
        formatAge(sink.oldest_waiting_at, nowMs),
        sink.error ?? 'ok',
      ]),
    ),
    ...leaderLines(status),
  ];
}

/** In the order in which a watermark travels. */
export function watermarkLines(status: PipelineStatus, nowMs: number): string[] {
  return [
    ...headLines(status),
    ...streamTable(status),
    ...splitTable(status, nowMs),
    ...table(
      ['partition', 'worker', 'last marker', 'lag'],
      status.partitions.map(({ partition, owner, watermark, lag_bytes: lag }) => [
        String(partition),
        owner ?? '(none)',
        watermark ?? '-',
        formatSize(lag),
      ]),
    ),
    ...operatorTable(status),
    ...table(
      ['query', 'open windows', 'oldest starts', 'oldest ends'],
      status.open_windows.map(({ query, count, oldest }) => [
        query,
        formatCount(count),
        oldest?.start ?? '-',
        oldest?.end ?? '-',
      ]),
    ),
    ...leaderLines(status),
  ];
}
