import type { Sample } from '@tidemark/common';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { PipelineStatus } from './pipeline-status.ts';

const DUE_HELP = "The watermark that the streams' watermarks allow there, as a Unix time.";

/** A time that is not set has no sample, since any number would be read as a time. */
function sample(name: string, help: string, value: number, labels: Sample['labels'] = {}): Sample[] {
  return Number.isNaN(value) ? [] : [{ name, help, value, labels }];
}

const toSeconds = (iso: string | null | undefined): number => Date.parse(iso ?? '') / 1000;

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

function streamSamples({ streams }: PipelineStatus): Sample[] {
  return streams.flatMap(({ stream, watermark, totals }) => [
    ...sample('stream_events_total', "A stream's valid events.", totals.events, { stream }),
    ...sample('stream_rejected_total', "A stream's records that were not valid events.", totals.rejected, { stream }),
    ...sample('stream_duplicates_total', "Events that a stream's dedupe dropped.", totals.duplicates, { stream }),
    ...sample('stream_blocked_total', "Events that a stream's blocklist dropped.", totals.blocked, { stream }),
    ...sample('stream_watermark_seconds', "A stream's watermark, as a Unix time.", toSeconds(watermark), { stream }),
  ]);
}

function operatorSamples({ operators }: PipelineStatus): Sample[] {
  return operators.flatMap(({ id, rows, state_bytes: bytes, watermark, due_watermark: due, held_by: hold }) => {
    const labels = { operator: id };
    return [
      ...sample('operator_rows_total', 'Rows that an operator has taken.', rows, labels),
      ...sample('operator_state_bytes', "The size of an operator's state.", bytes ?? Number.NaN, labels),
      ...sample('operator_watermark_seconds', "An operator's watermark, as a Unix time.", toSeconds(watermark), labels),
      ...sample('operator_due_watermark_seconds', DUE_HELP, toSeconds(due), labels),
      ...sample('operator_waiting', 'Whether a window, a join or an OVER waits.', Number(hold !== null), labels),
    ];
  });
}

function timeSamples({ watermark, splits, operators, open_windows: openWindows }: PipelineStatus): Sample[] {
  return [
    ...sample('watermark_seconds', "The least of the streams' watermarks, as a Unix time.", toSeconds(watermark)),
    ...splits.flatMap(({ stream, split, state, watermark: own }) => {
      const labels: Sample['labels'] = stream === DEFAULT_STREAM ? { split } : { split, stream };
      return [
        ...sample('split_watermark_seconds', "A split's watermark, as a Unix time.", toSeconds(own), labels),
        ...sample('split_active', 'Whether a split holds the watermark.', Number(state === 'active'), labels),
      ];
    }),
    ...openWindows.flatMap(({ query, count, oldest }) => [
      ...sample('open_windows', 'Windows not yet sealed.', count, { query }),
      ...sample(
        'window_due_watermark_seconds',
        DUE_HELP,
        toSeconds(operators.find(({ id }) => id === query)?.due_watermark),
        { query },
      ),
      ...sample(
        'oldest_window_end_seconds',
        'The Unix time at which the oldest open window ends.',
        toSeconds(oldest?.end),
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
        toSeconds(since),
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
  return [totalSamples, streamSamples, timeSamples, operatorSamples, workSamples, sinkSamples]
    .flatMap((list) => list(status))
    .map((one) => ({ ...one, labels: { pipeline: status.name, ...one.labels } }));
}
