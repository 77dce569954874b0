import { formatCount, formatSize, RunError } from '@tidemark/common';
import { rowsWhere, type Vector } from '@tidemark/formats';
import type { JoinPlan, OverPlan, QueryPlan, RowFailure } from '@tidemark/sql';

/** Thrown before the store is changed, so what it holds is whole and a later run can go on from it. */
export class LimitError extends RunError {}

export class GroupLimitError extends LimitError {
  constructor({ window, config }: QueryPlan) {
    const { name } = config;
    const what = window?.type === 'session' ? 'open sessions' : window ? 'groups in one window' : 'groups';
    super(
      `query "${name}" has more than ${formatCount(config.limits.maxGroups)} ${what}.`,
      `Raise \`limits.max_groups\` and run again: the run goes on where it stopped. Or group by less, and run with \`--reset ${name}\`.`,
    );
  }
}

export function checkGroupCount(query: QueryPlan, groupCount: number): void {
  if (groupCount > query.config.limits.maxGroups) throw new GroupLimitError(query);
}

/** For running totals that can spill. */
export function checkTotalCount(query: QueryPlan, groupCount: number): void {
  if (groupCount > query.config.limits.maxSpilledGroups) throw new GroupLimitError(query);
}

/** Text is addressed by 32-bit offsets. */
const MAX_HELD_BYTES = 2000 << 20;

/** Throws if one window's aggregates keep too many of their inputs. */
export function checkKeptBytes({ name, config, window }: QueryPlan, sizeBytes: number): void {
  const limitBytes = Math.min(config.limits.maxStateBytes, MAX_HELD_BYTES);
  if (sizeBytes <= limitBytes) return;
  const raise =
    limitBytes < MAX_HELD_BYTES
      ? 'Raise `limits.max_state` and run again: the run goes on where it stopped. Or use'
      : 'Use';
  throw new LimitError(
    `operator ${name} of query "${config.name}" keeps more than ${formatSize(limitBytes)} of its aggregates' inputs${window ? ' for open windows' : ''}.`,
    `${raise} an aggregate of constant size, such as approx_quantile, and run with \`--reset ${config.name}\`. \`tidemark explain\` says which keep their inputs.`,
  );
}

/** Throws if the operator holds too much in memory, even after `sweep` has freed what it can. */
export function checkStateSize(plan: JoinPlan | OverPlan, measure: () => number, sweep?: () => void): void {
  const limitBytes = Math.min(plan.maxStateBytes, MAX_HELD_BYTES);
  if (measure() > limitBytes) sweep?.();
  if (measure() <= limitBytes) return;
  const remedy =
    limitBytes < MAX_HELD_BYTES
      ? 'Raise `limits.max_state` and run again: the run goes on where it stopped.'
      : 'Run it on Redis, where each partition holds a share.';
  throw new LimitError(
    `operator ${plan.id}, the ${plan.type === 'over' ? 'OVER' : plan.type.replace('-', ' ')} of query "${plan.query}", holds more than ${formatSize(limitBytes)}.`,
    `${remedy} Rows wait for the watermark, which moves between batches, so see that every input's moves. \`tidemark explain\` says what else it keeps.`,
  );
}

function textBytesAt(texts: readonly Vector[], row: number): number {
  let sizeBytes = 0;
  for (let column = 0; column < texts.length; column++) {
    const { nulls, offsets } = texts[column];
    if (nulls[row] === 0) sizeBytes += offsets[row + 1] - offsets[row];
  }
  return sizeBytes;
}

const ROWS_PER_BOUND = 16;

/** No row's text is longer. It measures several rows at a time, since nearly every frame needs no more. */
function textBytesBound({ offsets }: Vector, rows: Int32Array): number {
  let longest = 0;
  for (let row = rows[0], end = rows[rows.length - 1] + 1; row < end; row += ROWS_PER_BOUND)
    longest = Math.max(longest, offsets[Math.min(end, row + ROWS_PER_BOUND)] - offsets[row]);
  return longest;
}

/** Those of the ascending `rows` whose key has too much text. */
export function longKeys(
  kind: 'group' | 'dedupe' | 'blocklist',
  keys: readonly Vector[],
  rows: Int32Array,
  maxKeyBytes: number,
): RowFailure[] {
  const texts = keys.filter(({ storage }) => storage === 'bytes');
  if (texts.reduce((sizeBytes, text) => sizeBytes + textBytesBound(text, rows), 0) <= maxKeyBytes) return [];
  return Array.from(
    rowsWhere(rows, (row) => textBytesAt(texts, row) > maxKeyBytes),
    (row) => ({
      row,
      reason: `its ${kind} key has ${formatCount(textBytesAt(texts, row))} bytes, and \`limits.max_key\` is ${formatSize(maxKeyBytes)}`,
    }),
  );
}
