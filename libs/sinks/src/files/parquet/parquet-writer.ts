// DuckDB writes a file on one thread, and only from rows that are all at hand. So each row group is written as a file of
// its own as soon as its rows have come, beside the one before it, and is then joined to the first.

import { extname } from 'node:path';
import { type Column, frameSizeBytes } from '@tidemark/formats';
import type { ChosenRows, Database, DuckConnection } from '@tidemark/sql';
import { type FileWriter, groupByFolder, type Piece } from '../file-writers.ts';
import { hasFixedSchema, spellCopy } from './copy-statement.ts';
import { JoinedFile } from './joined-file.ts';

/** DuckDB's own size, past which it would begin another. */
const ROW_GROUP_ROWS = 122_880;
/** Before compression. Larger ones take more memory, and leave a core idle for longer at the end of a file. */
const ROW_GROUP_BYTES = 8 << 20;
/** Each takes one of the four threads that Node also reads and writes files with. */
const CONNECTION_COUNT = 2;

/** The rows that wait for one file, and the work on those before them. */
class Draft {
  readonly file: JoinedFile;
  partCount = 0;
  /** Settles once all the parts so far are in the file. */
  joined: Promise<void> = Promise.resolve();
  private waiting: ChosenRows[] = [];
  private rowCount = 0;
  private sizeBytes = 0;

  constructor(readonly path: string) {
    this.file = new JoinedFile(path);
  }

  get isFull(): boolean {
    return this.rowCount >= ROW_GROUP_ROWS || this.sizeBytes >= ROW_GROUP_BYTES;
  }

  get owesPart(): boolean {
    return this.rowCount > 0 || this.partCount === 0;
  }

  /** Takes as many as fit in a row group, and returns the rest. */
  add({ frame, rows }: ChosenRows, mayLeave: boolean): Int32Array {
    const taken = mayLeave ? rows.subarray(0, ROW_GROUP_ROWS - this.rowCount) : rows;
    this.waiting.push({ frame, rows: taken });
    this.rowCount += taken.length;
    if (taken.length > 0) this.sizeBytes += (frameSizeBytes(frame) * taken.length) / frame.rowCount;
    return rows.subarray(taken.length);
  }

  takeRows(): ChosenRows[] {
    [this.rowCount, this.sizeBytes] = [0, 0];
    return this.waiting.splice(0);
  }
}

/** Empties the list as it goes, so that what has been written can be freed. */
function* takeEach<Item>(items: Item[]): Generator<Item> {
  items.reverse();
  for (let item = items.pop(); item; item = items.pop()) yield item;
}

export class ParquetWriter implements FileWriter {
  readonly extension = 'parquet';
  private readonly idle: DuckConnection[] = [];
  private readonly copies = new Set<Promise<void>>();

  constructor(private readonly database: Database) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void> {
    const drafts = new Map<number, Draft>();
    try {
      for await (const piece of pieces) {
        for (const [folder, rows] of groupByFolder(piece)) {
          const draft = drafts.get(folder) ?? new Draft(await pathOf(folder));
          drafts.set(folder, draft);
          await this.add(columns, draft, { frame: piece.result.rows, rows });
        }
      }
      for (const draft of drafts.values()) if (draft.owesPart) await this.startPart(columns, draft);
      for (const { joined, file } of drafts.values()) await joined.then(() => file.finish());
    } finally {
      // Nothing may still be writing when the sink tries again, or closes.
      await Promise.allSettled([...this.copies, ...[...drafts.values()].map(({ joined }) => joined)]);
    }
  }

  private async add(columns: readonly Column[], draft: Draft, { frame, rows }: ChosenRows): Promise<void> {
    const maySplit = hasFixedSchema(columns);
    for (let rest = rows; rest.length > 0; ) {
      rest = draft.add({ frame, rows: rest }, maySplit);
      if (maySplit && draft.isFull) await this.startPart(columns, draft);
    }
  }

  /** Returns once a connection has taken the draft's waiting rows. */
  private async startPart(columns: readonly Column[], draft: Draft): Promise<void> {
    while (this.copies.size >= CONNECTION_COUNT) await Promise.race(this.copies);
    const part = draft.partCount++;
    // The name ends as the draft's does, so that recovery discards it too.
    const path = part === 0 ? draft.path : `${draft.path}.${part}${extname(draft.path)}`;
    const copy = this.copy(columns, draft.takeRows(), path).finally(() => this.copies.delete(copy));
    this.copies.add(copy);
    draft.joined = draft.joined.then(() => copy).then(() => (part === 0 ? undefined : draft.file.append(path)));
    // `write` raises the first failure. Until then, none may count as unhandled.
    for (const work of [copy, draft.joined]) work.catch(() => {});
  }

  private async copy(columns: readonly Column[], rows: ChosenRows[], path: string): Promise<void> {
    const connection = this.idle.pop() ?? (await this.database.connect());
    try {
      await connection.scan(columns, takeEach(rows), (relation) => connection.run(spellCopy(columns, relation, path)));
    } finally {
      this.idle.push(connection);
    }
  }
}
