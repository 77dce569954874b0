import { type Identities, LIVE_STORAGES, type LiveRows, NO_LIVE_ROWS, type RowChanges } from '@tidemark/engine';
import { allRows, FrameBuilder, frameSizeBytes, KeyTable, rowsWhere, takeRows, withRoom } from '@tidemark/formats';

/** Fewer bytes than this are not worth copying to free some. */
const MIN_SWEPT_BYTES = 64 << 10;
/** Rows are copied this many at a time, since one vector holds at most 2 GB. */
const SCANNED_ROWS = 1 << 16;
/** What a row takes beside its bytes, and a batch beside its rows. */
const [ROW_BYTES, BATCH_BYTES] = [8, 1024];
/** What the index spends on a row. */
const INDEX_BYTES = 56;
/** Fewer rows of one batch are copied one by one. */
const MIN_RUN_ROWS = 16;
const REMOVED = -1;

/** One pane's live rows. They stay in the batches that they came in, outside the heap, with an index over them. */
export class LiveRowTable {
  /** Applied in order, these give the table. A sweep replaces the list, and nothing else does more than add to it. */
  batches: RowChanges[] = [];
  /** A first batch is the whole table, so it is indexed only once there is a second, or a row is sought. */
  private indexedCount = 0;
  private identities = new KeyTable(['bytes']);
  /** By the number of an identity. */
  private batchOf = new Int32Array(0);
  private rowOf = new Int32Array(0);
  private heldBytes = 0;
  private liveBytes = 0;

  /** About the memory that it needs. */
  get sizeBytes(): number {
    const [first] = this.batches;
    if (first && this.indexedCount === 0) return frameSizeBytes(first.upserts) + first.upserts.rowCount * INDEX_BYTES;
    return this.liveBytes + this.identities.rowCount * INDEX_BYTES;
  }

  apply({ upserts, removals }: RowChanges): void {
    if (upserts.rowCount + removals.rowCount === 0 || this.batches.push({ upserts, removals }) === 1) return;
    this.index();
    if (this.heldBytes > 2 * this.liveBytes + MIN_SWEPT_BYTES) this.sweep();
  }

  /** All, or those of `identities` that exist. */
  read(identities?: Identities): LiveRows {
    if (this.batches.length === 0) return NO_LIVE_ROWS;
    if (!identities && this.batches.length === 1) return this.batches[0].upserts;
    this.index();
    return this.gather(identities ? this.find(identities) : this.listLive());
  }

  /** All, some at a time. */
  *scan(): Generator<LiveRows> {
    const only = this.batches.length === 1 ? this.batches[0].upserts : undefined;
    const live = only ? allRows(only.rowCount) : this.listLive();
    for (let first = 0; first < live.length; first += SCANNED_ROWS) {
      const some = live.subarray(first, first + SCANNED_ROWS);
      yield only ? takeRows(only, some) : this.gather(some);
    }
  }

  /** The rows of `identities` that it lacks. */
  findMissing({ rowCount, vectors }: Identities): Int32Array {
    this.index();
    const numbers = this.identities.find([vectors[0]], allRows(rowCount));
    return rowsWhere(allRows(rowCount), (row) => numbers[row] < 0 || this.batchOf[numbers[row]] === REMOVED);
  }

  private index(): void {
    while (this.indexedCount < this.batches.length) this.add(this.indexedCount++);
  }

  private add(batch: number): void {
    const { upserts, removals } = this.batches[batch];
    for (const number of this.find(removals)) {
      this.liveBytes -= this.measure(number);
      this.batchOf[number] = REMOVED;
    }
    const known = this.identities.rowCount;
    const numbers = this.identities.numbersOf([upserts.vectors[0]], allRows(upserts.rowCount));
    const { rowCount } = this.identities;
    this.batchOf = withRoom(this.batchOf, rowCount).fill(REMOVED, known, rowCount);
    this.rowOf = withRoom(this.rowOf, rowCount);
    for (let row = 0; row < numbers.length; row++) {
      if (this.batchOf[numbers[row]] !== REMOVED) this.liveBytes -= this.measure(numbers[row]);
      this.batchOf[numbers[row]] = batch;
      this.rowOf[numbers[row]] = row;
    }
    this.liveBytes += frameSizeBytes(upserts);
    this.heldBytes += frameSizeBytes(upserts) + frameSizeBytes(removals) + BATCH_BYTES;
  }

  private find({ rowCount, vectors }: Identities): Int32Array {
    const numbers = this.identities.find([vectors[0]], allRows(rowCount));
    return rowsWhere(numbers, (number) => number >= 0 && this.batchOf[number] !== REMOVED);
  }

  private listLive(): Int32Array {
    return rowsWhere(allRows(this.identities.rowCount), (number) => this.batchOf[number] !== REMOVED);
  }

  private measure(number: number): number {
    const [{ offsets: identities }, { offsets: rows }] = this.batches[this.batchOf[number]].upserts.vectors;
    const row = this.rowOf[number];
    return ROW_BYTES + identities[row + 1] - identities[row] + rows[row + 1] - rows[row];
  }

  private gather(numbers: Int32Array): LiveRows {
    const { batchOf, rowOf } = this;
    const gathered = new FrameBuilder(LIVE_STORAGES);
    const [identities, rows] = gathered.vectors;
    identities.appendRows(this.identities.vectors[0], numbers);
    rows.reserveRows(numbers.length);
    const places = numbers.map((number) => rowOf[number]);
    for (let from = 0, to = 0; from < numbers.length; from = to) {
      const batch = batchOf[numbers[from]];
      while (to < numbers.length && batchOf[numbers[to]] === batch) to++;
      const source = this.batches[batch].upserts.vectors[1];
      if (to - from >= MIN_RUN_ROWS) rows.appendRows(source, places.subarray(from, to));
      else for (let at = from; at < to; at++) rows.appendFrom(source, places[at]);
    }
    gathered.rowCount = numbers.length;
    return gathered;
  }

  private sweep(): void {
    this.batches = [...this.scan()].map((upserts) => ({ upserts, removals: NO_LIVE_ROWS }));
    this.identities = new KeyTable(['bytes']);
    this.indexedCount = this.heldBytes = this.liveBytes = 0;
    this.index();
  }
}
