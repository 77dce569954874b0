// Turns requests that arrived together into one frame for each partition, in which each request can still be told apart.

import { crc32 } from 'node:zlib';
import {
  type EventsEntry,
  type LineRange,
  lineOf,
  partitionsByKey,
  type RequestSpan,
  signatureOf,
  splitEntry,
} from '@tidemark/engine';
import { FrameBuilder, storagesOf } from '@tidemark/formats';
import type { PipelinePlan, StreamPlan } from '@tidemark/sql';
import type { Append } from '@tidemark/store';
import type { DecodedRequest } from './request-decoder.ts';
import { SPLITS } from './watermarks.ts';

/** A group's own token need only outlast the gateway's retries. */
const GROUP_TOKEN_TTL_MS = 60_000;

export interface GroupedRequest extends DecodedRequest, Omit<RequestSpan, 'lines'> {
  /** From its Idempotency-Key. */
  token?: string;
}

interface Span {
  token: string;
  lines: LineRange;
  ttlMs: number;
  /** Of a span that is one request. */
  request?: RequestSpan;
}

export function homePartitionOf(token: string, partitionCount: number): number {
  return crc32(token) % partitionCount;
}

/** All the events as one entry, whose lines run on from request to request, and the span that each event is in. */
function joined(
  { pipeline }: PipelinePlan,
  { columns }: StreamPlan,
  requests: readonly GroupedRequest[],
  groupToken: string,
): { entry: EventsEntry; spanOfRow: Span[] } {
  const events = new FrameBuilder(storagesOf(columns));
  const lines: number[] = [];
  const spanOfRow: Span[] = [];
  const unkeyed = requests.filter(({ token }) => token === undefined);
  const shared: Span = {
    token: groupToken,
    lines: [1, 1 + unkeyed.reduce((count, { lineCount }) => count + lineCount, 0)],
    ttlMs: GROUP_TOKEN_TTL_MS,
  };
  let linesBefore = 0;
  for (const { token, entries, lineCount, id, replayOf } of [
    ...unkeyed,
    ...requests.filter((request) => request.token !== undefined),
  ]) {
    const own: LineRange = [linesBefore + 1, linesBefore + lineCount + 1];
    const span: Span = token
      ? { token, lines: own, ttlMs: pipeline.ingest.idempotencyMs, request: { lines: own, id, replayOf } }
      : shared;
    for (const entry of entries) {
      events.appendRows(entry.events);
      for (let row = 0; row < entry.events.rowCount; row++) {
        lines.push(linesBefore + lineOf(entry, row) - 1);
        spanOfRow.push(span);
      }
    }
    linesBefore += lineCount;
  }
  const entry: EventsEntry = {
    type: 'events',
    events,
    columns: signatureOf(columns),
    origin: SPLITS.http,
    linesBefore: 0,
    lines: Int32Array.from(lines),
    rejected: [],
  };
  return { entry, spanOfRow };
}

/** Rejected records travel apart from the events, so that they keep their own request's origin, lines and header. */
function rejectionAppends(
  { pipeline }: PipelinePlan,
  { columns }: StreamPlan,
  request: GroupedRequest,
  fallbackToken: string,
  partitionCount: number,
): Append[] {
  const rejected = request.entries.flatMap((entry) => entry.rejected);
  const first = request.entries.find((entry) => entry.rejected.length > 0);
  if (!first) return [];
  const token = `${request.token ?? fallbackToken}!`;
  const span: Span = {
    token,
    lines: [0, Number.MAX_SAFE_INTEGER],
    ttlMs: request.token ? pipeline.ingest.idempotencyMs : GROUP_TOKEN_TTL_MS,
  };
  const entry = { ...first, events: new FrameBuilder(storagesOf(columns)), lines: undefined, rejected };
  return [{ partition: homePartitionOf(token, partitionCount), entry, guard: { type: 'tokens', spans: [span] } }];
}

/** A request with a token sends the same events to the same partitions, whichever group it is in. */
export function appendsOf(
  plan: PipelinePlan,
  stream: StreamPlan,
  requests: readonly GroupedRequest[],
  groupToken: string,
  partitionCount: number,
  arrivalBase?: number,
): Append[] {
  const { entry, spanOfRow } = joined(plan, stream, requests, groupToken);
  const keyColumn = stream.columns.findIndex(({ name }) => name === stream.partitionBy);
  const homes = new Map([...new Set(spanOfRow)].map((span) => [span, homePartitionOf(span.token, partitionCount)]));
  const partitions =
    keyColumn >= 0
      ? partitionsByKey(entry.events, keyColumn, partitionCount)
      : Int32Array.from(spanOfRow, (span) => homes.get(span) ?? 0);
  const spansOf = Array.from({ length: partitionCount }, () => new Set<Span>());
  for (let row = 0; row < partitions.length; row++) spansOf[partitions[row]].add(spanOfRow[row]);
  const ofEvents = splitEntry(entry, partitions, partitionCount).map((part, partition): Append => {
    const spans = [...spansOf[partition]];
    const own = spans.flatMap(({ request }) => request ?? []);
    return {
      partition,
      entry: { ...part, arrivalBase, requests: own.length > 0 ? own : undefined },
      guard: { type: 'tokens', spans: spans.map(({ request: _, ...span }) => span) },
    };
  });
  return [
    ...ofEvents.filter(({ partition }) => spansOf[partition].size > 0),
    ...requests.flatMap((request, index) =>
      rejectionAppends(plan, stream, request, `${groupToken}${index}`, partitionCount),
    ),
  ];
}
