import { floorTo, MICROS_PER_HOUR, MICROS_PER_MS } from '@tidemark/common';
import type { Column, Frame, Storage, Vector } from '@tidemark/formats';
import { allRows, FrameBuilder, int64AsNumber, rowsWhere, takeRows } from '@tidemark/formats';
import type { BlocklistConfig } from '@tidemark/pipeline';
import type { StreamPlan, TumblePlan } from '@tidemark/sql';
import type { BlocklistEntry } from '../../log-entry.ts';
import { vectorOver } from '../../state/accumulator.ts';
import { KeyedNumbers } from '../../state/keyed-numbers.ts';
import type { EventTimes } from '../../time/event-times.ts';

/** Counts are freed in steps of a window's length, and of at least this. */
const MIN_STEP_MICROS = MICROS_PER_HOUR;
const BLOCKED = 1;

/** A key that was blocked or released. */
interface Decision {
  key: number;
  isBlocked: boolean;
  micros: number;
  by: 'limit' | 'admin';
}

export function blocklistKeyColumnsOf({ config, columns }: StreamPlan): Column[] {
  return (config.blocklist?.key ?? []).flatMap((key) => columns.filter(({ name }) => name === key));
}

/** The counts of windows that start earlier are freed. They outlive their window by a step or more, so that late events add to them. */
export function countsKeptFrom({ windowMs }: BlocklistConfig, watermarkMicros: number): number {
  const step = Math.max(windowMs * MICROS_PER_MS, MIN_STEP_MICROS);
  return Number.isFinite(watermarkMicros) ? floorTo(watermarkMicros, step) - 2 * step : watermarkMicros;
}

/** Counts each key's events, and drops those of keys that are blocked. A key with a NULL in it is nobody's, and passes. */
export class BlockedKeys {
  readonly blocked: KeyedNumbers;
  /** By the key, the `per` columns, the window's start, and when the count began: then, or for an older window `countsKeptFrom`. */
  readonly counts: KeyedNumbers;
  private readonly window: TumblePlan;
  private decisions: Decision[] = [];

  constructor(
    private readonly config: BlocklistConfig,
    keyStorages: readonly Storage[],
    perStorages: readonly Storage[],
  ) {
    const beganColumn = keyStorages.length + perStorages.length + 1;
    this.window = { type: 'tumble', sizeMicros: config.windowMs * MICROS_PER_MS, zone: config.zone };
    this.blocked = new KeyedNumbers(keyStorages, (key) => this.isBlocked(key));
    this.counts = new KeyedNumbers(
      [...keyStorages, ...perStorages, 'int64', 'int64'],
      (counter, watermarkMicros) =>
        this.counts.values[counter] > 0 &&
        int64AsNumber(this.counts.keys.vectors[beganColumn].words, counter) >= countsKeptFrom(config, watermarkMicros),
    );
  }

  /** The rows that pass. */
  pass(
    keys: readonly Vector[],
    per: readonly Vector[],
    rows: Int32Array,
    times: EventTimes,
    watermarkMicros: number,
  ): Int32Array {
    const known = this.blocked.keys.find(keys, rows);
    const allowed = rowsWhere(rows, (_, index) => !this.isBlocked(known[index]));
    const counted = rowsWhere(allowed, (row) => keys.every(({ nulls }) => nulls[row] === 0));
    const [starts] = times.windowVectors(this.window);
    const keptFrom = countsKeptFrom(this.config, watermarkMicros);
    const began = vectorOver(allRows(times.micros.length), 'int64', (row) =>
      Math.max(int64AsNumber(starts.words, row), keptFrom),
    );
    const counters = this.counts.numbersOf([...keys, ...per, starts, began], counted);
    // What a key sends after it is blocked is counted too, harmlessly: releasing it clears its counts.
    const over = rowsWhere(counted, (_, index) => {
      const count = (this.counts.values[counters[index]] || 0) + 1;
      this.counts.set(counters[index], count);
      return count > this.config.limit;
    });
    if (over.length === 0) return allowed;
    const blockedFromRow = new Map<number, number>();
    for (const [index, key] of this.blocked.numbersOf(keys, over).entries()) {
      if (blockedFromRow.has(key)) continue;
      blockedFromRow.set(key, over[index]);
      this.decide({ key, isBlocked: true, micros: times.micros[over[index]], by: 'limit' });
    }
    const numbers = this.blocked.keys.find(keys, allowed);
    return rowsWhere(allowed, (row, index) => row < (blockedFromRow.get(numbers[index]) ?? Number.POSITIVE_INFINITY));
  }

  change({ action, keys, atMicros }: BlocklistEntry): void {
    const isBlocked = action === 'add';
    const named =
      action === 'clear'
        ? allRows(this.blocked.keys.rowCount)
        : this.blocked.numbersOf(keys.vectors, allRows(keys.rowCount));
    const changing = new Set(named.filter((key) => this.isBlocked(key) !== isBlocked));
    for (const key of changing) this.decide({ key, isBlocked, micros: atMicros, by: 'admin' });
    if (isBlocked) return;
    const forgiven = action === 'clear' ? changing : new Set(named);
    const { vectors, rowCount } = this.counts.keys;
    const owners = this.blocked.keys.find(vectors.slice(0, this.config.key.length), allRows(rowCount));
    for (let counter = 0; counter < rowCount; counter++) if (forgiven.has(owners[counter])) this.counts.set(counter, 0);
  }

  /** The input of the blocklist's query. There is at most one decision on a key, and `order` must rise from call to call. */
  takeDecisions(order: number): Frame {
    const decisions = this.decisions;
    this.decisions = [];
    const rest = new FrameBuilder(['int64', 'int64', 'bytes', 'int64']);
    for (const { isBlocked, micros, by } of decisions) rest.appendValues([Number(isBlocked), micros, by, order]);
    const keys = takeRows(
      this.blocked.keys,
      Int32Array.from(decisions, ({ key }) => key),
    );
    return { rowCount: decisions.length, vectors: [...keys.vectors, ...rest.vectors] };
  }

  private isBlocked(key: number): boolean {
    return key >= 0 && this.blocked.values[key] === BLOCKED;
  }

  private decide(decision: Decision): void {
    this.blocked.set(decision.key, decision.isBlocked ? BLOCKED : 0);
    this.decisions.push(decision);
  }
}
