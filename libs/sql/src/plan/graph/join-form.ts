// Which operator does a join of two streams, and what is known of its rows.

import { MICROS_PER_MS } from '@tidemark/common';
import type { StreamJoin } from '../levels/from-clause.ts';
import type { JoinPlan, StreamJoinKind } from '../operators.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { Gap } from './join-conditions.ts';
import type { ColumnFacts, TimeFacts } from './time-facts.ts';

export type JoinForm = Pick<JoinPlan, 'type' | 'kind' | 'minGapMicros' | 'maxGapMicros'>;

const EXAMPLE_BOUND = '`b.t BETWEEN a.t AND a.t + INTERVAL 10 MINUTE`';

export const keepsUnmatchedLeft = (kind: StreamJoinKind): boolean =>
  kind === 'left' || kind === 'full' || kind === 'anti';
export const keepsUnmatchedRight = (kind: StreamJoinKind): boolean => kind === 'right' || kind === 'full';

/** How far a join's own watermark trails that of its inputs: a row keeps its time while it waits for its last match. */
export function measureJoinLag({ type, kind, minGapMicros, maxGapMicros }: JoinForm): number {
  if (type === 'unbounded-join') return Number.POSITIVE_INFINITY;
  return Math.max(0, maxGapMicros, keepsUnmatchedRight(kind) ? -minGapMicros : 0);
}

function checkAsof({ kind, condition }: StreamJoin, gaps: readonly Gap[], hasWatermarks: boolean): void {
  const remedy =
    'Write it like `ASOF JOIN prices p ON p.page = o.page AND o.t >= p.t`, on the two event times. Put a window over the join, and not under it. To look ahead, use an interval join.';
  const [gap] = gaps;
  if (keepsUnmatchedRight(kind))
    throw new Refusal(
      `uses an ASOF ${kind.toUpperCase()} join, in which a right row is never known to be unmatched.`,
      'Use ASOF JOIN or ASOF LEFT JOIN.',
      condition,
    );
  if (!hasWatermarks || gaps.length !== 1 || !gap.isWhole || !gap.isOrdered || !Number.isFinite(gap.maxMicros))
    throw new Refusal(
      'has an ASOF join that does not look back in event time, so its match could always change.',
      remedy,
      condition,
    );
}

export function chooseJoinForm(
  join: StreamJoin,
  gaps: readonly Gap[],
  hasWatermarks: boolean,
  stateTtlMs: number | undefined,
): JoinForm {
  const { kind, condition } = join;
  const ttlMicros = (stateTtlMs ?? Number.POSITIVE_INFINITY) * MICROS_PER_MS;
  const orElse = (bound: number, fallback: number): number =>
    Number.isFinite(bound) || join.isAsof ? bound : fallback;
  const minGapMicros = orElse(Math.max(...gaps.map((gap) => gap.minMicros)), -ttlMicros);
  const maxGapMicros = orElse(Math.min(...gaps.map((gap) => gap.maxMicros)), ttlMicros);
  if (join.isAsof) {
    checkAsof(join, gaps, hasWatermarks);
    return { type: 'asof-join', kind, minGapMicros, maxGapMicros };
  }
  if (stateTtlMs !== undefined && !hasWatermarks)
    throw new Refusal(
      'sets state_ttl, but joins rows that have no watermark to expire by.',
      'Add `time` to each stream, or remove `state_ttl`.',
      condition,
    );
  const [hasMin, hasMax] = [minGapMicros, maxGapMicros].map((bound) => hasWatermarks && Number.isFinite(bound));
  const isDecidable =
    (hasMin || hasMax) && (hasMax || !keepsUnmatchedLeft(kind)) && (hasMin || !keepsUnmatchedRight(kind));
  if (isDecidable) return { type: 'interval-join', kind, minGapMicros, maxGapMicros };
  if (kind === 'inner')
    return {
      type: 'unbounded-join',
      kind,
      minGapMicros: Number.NEGATIVE_INFINITY,
      maxGapMicros: Number.POSITIVE_INFINITY,
    };
  throw new Refusal(
    `has a ${kind.toUpperCase()} join of streams with no bound in event time, so a row would wait for its match for ever.`,
    `ON must keep the two event times within a constant of each other, as in ${EXAMPLE_BOUND}. Or join on window_start, set \`state_ttl\`, or use an inner join.`,
    condition,
  );
}

/** The facts of the left columns and then the right. A joined row has its left side's time, or the right's where there is no left. */
export function describeJoined(
  id: string,
  form: JoinForm,
  left: readonly ColumnFacts[],
  right: readonly ColumnFacts[],
): ColumnFacts[] {
  const { kind, minGapMicros, maxGapMicros } = form;
  const nullable = (time: TimeFacts, side: string, mayBeAbsent: boolean): string | undefined =>
    mayBeAbsent ? (time.nullWith ? 'several' : `${id} ${side}`) : time.nullWith;
  const [least, greatest] = keepsUnmatchedRight(kind)
    ? [Math.min(minGapMicros, 0), Math.max(maxGapMicros, 0)]
    : [minGapMicros, maxGapMicros];
  const describeLeft = (facts: ColumnFacts): ColumnFacts =>
    facts.time && keepsUnmatchedRight(kind)
      ? { time: { ...facts.time, nullWith: nullable(facts.time, 'left', true) } }
      : facts;
  const describeRight = ({ time }: ColumnFacts): ColumnFacts => ({
    time: time && {
      minMicros: time.minMicros + least,
      maxMicros: time.maxMicros + greatest,
      ordersWithin: least === greatest ? time.ordersWithin : undefined,
      edge: least === 0 && greatest === 0 ? time.edge : undefined,
      nullWith: nullable(time, 'right', keepsUnmatchedLeft(kind)),
    },
  });
  return [...left.map(describeLeft), ...right.map(describeRight)];
}
