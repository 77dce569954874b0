import { ConflictError } from '@tidemark/disk';
import { leastWindowValueAfter } from '@tidemark/engine';
import { jsonRowWriter } from '@tidemark/formats';
import { feedOf } from '@tidemark/sinks';

export class Table {
  rows = [];
  mark = { sequence: 0 };
  /** What it held before each write. */
  history = [];

  constructor(readonly keptOfMark = (mark) => mark) {}

  /** Loses some of its last writes, as a database does that is restored from a backup. */
  goBack(random) {
    Object.assign(this, this.history.splice(random.below(this.history.length))[0]);
  }
}

/** A table with a mark, which takes a write only if its mark is still the one that the writer read. */
export class TableSink {
  holdsTable = true;
  roll = { sizeBytes: 1500, ageMs: 0 };

  constructor(
    private table,
    private query,
    private gate,
  ) {
    this.feed = query ? feedOf({ type: 'postgres' }, query) : 'final';
  }

  async open() {
    this.mark = await this.gate('open', async () => this.table.mark);
    return this.mark;
  }

  async write(deliveryBatches) {
    const all = [];
    for await (const deliveryBatch of deliveryBatches) all.push(deliveryBatch);
    const expected = this.mark;
    await this.gate('sink', async () => {
      if (this.table.mark !== expected) throw new ConflictError('the table');
      this.table.history.push({ rows: this.table.rows, mark: this.table.mark });
      for (const deliveryBatch of all) this.apply(deliveryBatch);
    });
    return this.open();
  }

  private apply({ rows, removed, replacesAfterMicros, mark, columns }) {
    const { table, query } = this;
    const write = jsonRowWriter((columns ?? query.output).filter(({ name }) => !name.startsWith('_')));
    const objects = (frame) => Array.from({ length: frame?.rowCount ?? 0 }, (_, row) => JSON.parse(write(frame, row)));
    const keyOf = (row) =>
      JSON.stringify([query.windowColumn, ...query.keyColumns].map((column) => row[query.output[column]?.name]));
    const isKept = (row) =>
      replacesAfterMicros === undefined ||
      (query.window &&
        Date.parse(row[query.output[query.windowColumn].name]) * 1000 <
          leastWindowValueAfter(query, replacesAfterMicros));
    const replaced = new Set(this.feed === 'changes' ? [...objects(removed), ...objects(rows)].map(keyOf) : []);
    table.rows = [
      ...table.rows.filter((row) => isKept(row) && !(replaced.size > 0 && replaced.has(keyOf(row)))),
      ...objects(rows),
    ];
    table.mark = JSON.parse(JSON.stringify(table.keptOfMark(mark)));
  }
}
