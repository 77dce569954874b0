import type { Block, BlockStore, ChangelogRecord, ChangelogWrite } from '@tidemark/engine';

/** This much stays in memory and goes into the checkpoint itself, so that small state needs no further file. */
const MAX_INLINE_BYTES = 1 << 20;

/** One partition's changelogs. Their operators have the state, so the records are kept on disk. */
export class StoredChangelogs {
  /** A list is only added to. Any other change replaces it. */
  readonly records = new Map<string, ChangelogRecord[]>();
  private inlineBytes = 0;

  write({ name, record, isWhole }: ChangelogWrite, blocks: BlockStore): void {
    if (isWhole || !record) this.delete(name);
    if (!record) return;
    const isLarge = record instanceof Uint8Array && this.inlineBytes + record.length > MAX_INLINE_BYTES;
    const kept = isLarge ? blocks.write([record]) : record;
    if (!(kept instanceof Uint8Array)) blocks.free(kept);
    this.add(name, kept);
  }

  add(name: string, record: ChangelogRecord): void {
    const records = this.records.get(name) ?? [];
    this.records.set(name, records);
    records.push(record);
    if (record instanceof Uint8Array) this.inlineBytes += record.length;
  }

  delete(name: string): void {
    for (const record of this.records.get(name) ?? [])
      if (record instanceof Uint8Array) this.inlineBytes -= record.length;
    this.records.delete(name);
  }

  /** A checkpoint before version 4 holds every record itself. */
  spillExcess(blocks: BlockStore): void {
    if (this.inlineBytes <= MAX_INLINE_BYTES) return;
    for (const [name, records] of [...this.records])
      for (const [index, record] of records.entries()) this.write({ name, record, isWhole: index === 0 }, blocks);
  }

  *listBlocks(isWanted = (_name: string) => true): Generator<Block> {
    for (const [name, records] of this.records)
      for (const record of isWanted(name) ? records : []) if (!(record instanceof Uint8Array)) yield record;
  }

  /** Makes the next checkpoint list these blocks again. */
  noteMoved(moved: ReadonlySet<ChangelogRecord>): void {
    if (moved.size === 0) return;
    for (const [name, records] of this.records)
      if (records.some((record) => moved.has(record))) this.records.set(name, [...records]);
  }
}
