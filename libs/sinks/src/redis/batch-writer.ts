import { quoted, RunError } from '@tidemark/common';
import type { QueryPlan } from '@tidemark/sql';
import type { DeliveryBatch, RefusedRow } from '../sink.ts';
import { Entries, type Place } from './entries.ts';
import type { Layout } from './layout.ts';
import type { SlotWriter } from './slot-writer.ts';
import { RESERVED_PREFIX } from './template.ts';

/** Turns one write's delivery batches into changes, and notes the rows that Redis can never take. */
export class BatchWriter {
  readonly refused: RefusedRow[] = [];
  /** The end of the earliest window that had a row. */
  earliestEndMicros = Number.POSITIVE_INFINITY;
  /** Whether a row was left out altogether, and so is not in the ranking. */
  hasRefusedRows = false;
  private readonly entries: Entries;

  constructor(
    private readonly slots: SlotWriter,
    private readonly layout: Layout,
    private readonly query: QueryPlan,
    private readonly label: string,
  ) {
    this.entries = new Entries(layout, query);
  }

  async apply(deliveryBatch: DeliveryBatch): Promise<void> {
    const { slots, entries, query } = this;
    const { rows, removed } = deliveryBatch;
    for (let row = 0; removed && row < removed.rowCount; row++) {
      for (const place of entries.placesOf(removed, row)) if (!this.clashOf(place)) slots.add({ place });
      if (slots.isFull) await slots.flush();
    }
    // Where the plan cannot show that each row has its own place, only the rows can.
    const taken = query.grouping && !query.keyColumns ? new Set<string>() : undefined;
    for (let row = 0; row < rows.rowCount; row++) {
      this.add(deliveryBatch, row, taken);
      if (slots.isFull) await slots.flush();
    }
  }

  private add({ rows, mark }: DeliveryBatch, row: number, taken: Set<string> | undefined): void {
    const { entries } = this;
    const refuse = (reason: string): void =>
      void this.refused.push({ sequence: mark.sequence, json: entries.jsonOf(rows, row), reason });
    const places = entries.placesOf(rows, row);
    const shared = taken && places.find((place) => taken.has(JSON.stringify(place)));
    if (shared) {
      refuse(`another row of the result has ${shared.map((part = '') => quoted(part)).join(' with the member ')}`);
      this.hasRefusedRows = true;
      return;
    }
    if (Number.isNaN(entries.scoreAt(rows, row))) refuse('its score is NaN, which a sorted set cannot hold');
    this.earliestEndMicros = Math.min(this.earliestEndMicros, entries.windowEndAt(rows, row));
    for (const place of places) {
      const clash = this.clashOf(place);
      if (clash) {
        refuse(clash);
        continue;
      }
      taken?.add(JSON.stringify(place));
      const onWrongType = (type: string): void => refuse(this.wrongType(place, type));
      this.slots.add({ place, content: entries.contentOf(place, rows, row), onWrongType });
    }
  }

  /** A row that took a key which all rows need would stop the sink for good. */
  private clashOf([key, member]: Place): string | undefined {
    if (key.startsWith(RESERVED_PREFIX)) return `the key ${quoted(key)} is among those that sinks keep for themselves`;
    const [other, name] = member === undefined ? [this.layout.sortedSet, 'sorted set'] : [this.layout.hash, 'hash'];
    return key === other?.key.constant ? `the key ${quoted(key)} is that of the sink's ${name}` : undefined;
  }

  /** A key that every row needs is no row's fault, and may be mended. */
  private wrongType([key, member]: Place, type: string): string {
    const [target, wanted] = member === undefined ? [this.layout.hash, 'hash'] : [this.layout.sortedSet, 'sorted set'];
    const reason = `the key ${quoted(key)} holds a ${type}, not a ${wanted}`;
    if (target?.key.constant === undefined) return reason;
    throw new RunError(
      `cannot write to ${this.label}: ${reason}.`,
      'Delete that key, or give the sink another. Its results wait in the outbox until then.',
    );
  }
}
