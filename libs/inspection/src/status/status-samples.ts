import type { Sample } from '@tidemark/common';
import type { PipelineStatus } from './pipeline-status.ts';

/** A time that is not set has no sample, since any number would be read as a time. */
function sample(name: string, help: string, value: number, labels: Sample['labels'] = {}): Sample[] {
  return Number.isNaN(value) ? [] : [{ name, help, value, labels }];
}

const secondsOf = (iso: string | null | undefined): number => Date.parse(iso ?? '') / 1000;

function totalSamples({ totals, queries }: PipelineStatus): Sample[] {
  const failed = new Map(Object.entries(totals.failed ?? {}));
  return [
    ...sample('events_total', 'Valid events read.', totals.events),
    ...sample('rejected_total', 'Records that were not valid events.', totals.rejected),
    ...sample('duplicates_total', 'Events that dedupe dropped.', totals.duplicates),
    ...sample('blocked_total', 'Events that the blocklist dropped.', totals.blocked),
    ...Object.entries(totals.late).flatMap(([query, count]) =>
      sample('late_total', 'Events that were late for a query.', count, { query }),
    ),
    ...queries.flatMap(({ name: query }) =>
      sample('failed_total', 'Events on which an expression failed.', failed.get(query) ?? 0, { query }),
    ),
  ];
}

function timeSamples({ watermark, splits, open_windows: openWindows }: PipelineStatus): Sample[] {
  return [
    ...sample('watermark_seconds', 'The watermark, as a Unix time.', secondsOf(watermark)),
    ...splits.flatMap(({ split, state, watermark: own }) => [
      ...sample('split_watermark_seconds', "A split's watermark, as a Unix time.", secondsOf(own), { split }),
      ...sample('split_active', 'Whether a split holds the watermark.', Number(state === 'active'), { split }),
    ]),
    ...openWindows.flatMap(({ query, count, oldest }) => [
      ...sample('open_windows', 'Windows not yet sealed.', count, { query }),
      ...sample(
        'oldest_window_end_seconds',
        'The Unix time at which the oldest open window ends.',
        secondsOf(oldest?.end),
        { query },
      ),
    ]),
  ];
}

function workSamples({ paused, partitions, sealer }: PipelineStatus): Sample[] {
  return [
    ...sample('paused', 'Whether the pipeline is paused.', Number(paused)),
    ...partitions.flatMap(({ partition, lag_bytes: bytes }) =>
      sample('backlog_bytes', 'Log entries not yet committed.', bytes, { partition: String(partition) }),
    ),
    ...sample(
      'unowned_partitions',
      'Partitions with no worker.',
      partitions.filter(({ owner }) => owner === null).length,
    ),
    ...sample('has_sealer', 'Whether any sealer leads.', Number(sealer !== null)),
  ];
}

function sinkSamples({ sinks }: PipelineStatus): Sample[] {
  return sinks.flatMap(
    ({ id: sink, backlog_bytes: bytes, oldest_waiting_at: since, failing, lacks_results: lacks }) => [
      ...sample('sink_backlog_bytes', 'Results waiting for a sink.', bytes, { sink }),
      ...sample(
        'sink_waiting_since_seconds',
        'The Unix time since which the oldest result has waited.',
        secondsOf(since),
        { sink },
      ),
      ...sample('sink_failing', "Whether a sink's last attempt failed.", Number(failing), { sink }),
      ...sample('sink_lacks_results', 'Whether a sink lacks results that the store has freed.', Number(lacks), {
        sink,
      }),
    ],
  );
}

/** The status as metrics. They describe the whole pipeline, so every process that exports them gives the same values. */
export function statusSamples(status: PipelineStatus): Sample[] {
  return [totalSamples, timeSamples, workSamples, sinkSamples]
    .flatMap((samplesOf) => samplesOf(status))
    .map((one) => ({ ...one, labels: { pipeline: status.name, ...one.labels } }));
}
