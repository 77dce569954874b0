import {
  counted,
  formatCount,
  formatSize,
  messageOf,
  printable,
  RunError,
  UsageError,
  withoutSecrets,
} from '@tidemark/common';
import type { PipelineStatus } from '@tidemark/runtime';
import { alignedLines } from '@tidemark/sinks';
import type { Terminal } from '../terminal.ts';

const TIMEOUT_MS = 10_000;

async function fetchStatuses(url: string, name: string | undefined): Promise<PipelineStatus[]> {
  if (!/^https?:\/\/[^@]+$/.test(url) || !URL.canParse(url))
    throw new UsageError('--url is not an HTTP URL.', 'Write it like http://127.0.0.1:8640.');
  const token = process.env.TIDEMARK_ADMIN_TOKEN?.trim();
  const headers = token ? { authorization: `Bearer ${token}` } : undefined;
  const address = `${url.replace(/\/+$/, '')}/v1/pipelines${name === undefined ? '' : `/${encodeURIComponent(name)}`}`;
  const response = await fetch(address, { headers, signal: AbortSignal.timeout(TIMEOUT_MS) }).catch((error) => {
    throw new RunError(
      `cannot reach ${withoutSecrets(url)}: ${messageOf(error.cause ?? error.name)}`,
      'Give the address of `tidemark run` or `tidemark admin` with --url.',
    );
  });
  const body = (await response.json().catch(() => ({}))) as PipelineStatus & {
    pipelines?: PipelineStatus[];
    error?: string;
  };
  if (response.ok) return body.pipelines ?? [body];
  throw new RunError(
    printable(body.error ?? `the reply was ${response.status}.`),
    response.status === 401 ? 'Set TIDEMARK_ADMIN_TOKEN.' : undefined,
  );
}

function table(header: string[], rows: string[][]): string[] {
  return rows.length === 0 ? [] : ['', ...alignedLines(header, rows, []).map((line) => `  ${line}`)];
}

function statusLines({
  name,
  paused,
  totals,
  watermark,
  explanation,
  splits,
  partitions,
  queries,
  open_windows: open,
  sinks,
  sealer,
}: PipelineStatus): string[] {
  const owners = [...new Set(partitions.map(({ owner }) => owner))].map((owner) => {
    const held = partitions.filter((partition) => partition.owner === owner);
    const slowest = held.map((partition) => partition.watermark ?? '').sort()[0];
    return [
      owner ?? '(none)',
      held.map(({ partition }) => partition).join(' '),
      slowest || '-',
      formatSize(held.reduce((size, { lag_bytes: lag }) => size + lag, 0)),
    ];
  });
  const openIn = (query: string): string => String(open.find((windows) => windows.query === query)?.count ?? '-');
  return [
    `${printable(name)}${paused ? ' (paused)' : ''}: ${counted(totals.events, 'event')}, ${formatCount(totals.rejected)} rejected, watermark ${watermark ?? 'not set'}`,
    printable(explanation),
    ...table(
      ['split', 'state', 'watermark', 'last input'],
      splits.map((split) => [split.split, split.state, split.watermark ?? '-', split.last_input_at ?? '-']),
    ),
    ...table(['worker', 'partitions', 'watermark', 'lag'], owners),
    ...table(
      ['query', 'mode', 'open windows', 'late'],
      queries.map((query) => [query.name, query.mode, openIn(query.name), formatCount(totals.late[query.name])]),
    ),
    ...table(
      ['sink of', 'target', 'waiting', 'state'],
      sinks.map((sink) => [sink.query ?? '(archive)', sink.target, formatSize(sink.backlog_bytes), sink.error ?? 'ok']),
    ),
    '',
    `  sealer: ${printable(sealer ?? '(none)')}`,
  ];
}

export async function status(
  name: string | undefined,
  flags: { url: string; json?: boolean },
  terminal: Terminal,
): Promise<void> {
  const statuses = await fetchStatuses(flags.url, name);
  await terminal.print(
    flags.json
      ? [JSON.stringify({ pipelines: statuses }, null, 2)]
      : statuses.flatMap((one, index) => [...(index > 0 ? [''] : []), ...statusLines(one)]),
  );
}
