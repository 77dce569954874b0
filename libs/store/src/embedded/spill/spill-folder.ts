import { randomBytes } from 'node:crypto';
import { mkdirSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { syncDirectory, syncFile, unlessMissing } from '@tidemark/disk';
import type { Block, BlockStore } from '@tidemark/engine';
import { sumLengths } from '../../record-file.ts';
import { BLOCK_FILE_SUFFIX, BlockFile, measureBlock } from './block-file.ts';

export const SPILL_FOLDER = 'spill';
const FILE_BYTES = 32 << 20;
/** A file whose blocks fill less than this share of it gives them to a newer one. */
const MIN_LIVE_SHARE = 1 / 3;
/** The most that one checkpoint moves for that. */
const MAX_MOVED_BYTES = 64 << 20;
const MAX_OPEN_FILES = 512;

/** Nobody closes a store that is only inspected. */
const pinnedFiles = new FinalizationRegistry<BlockFile>((file) => file.close());

/** Where a block lies, as a checkpoint records it. */
export type BlockAddress = [file: string, position: number, length: number];

export class FileBlock implements Block {
  constructor(
    private readonly folder: SpillFolder,
    public file: BlockFile,
    public position: number,
    readonly length: number,
    public sums?: Uint32Array,
  ) {}

  get address(): BlockAddress {
    return [this.file.name, this.position, this.length];
  }

  read(from = 0, to = this.length): Uint8Array {
    const { file, position, length } = this;
    if (!(from >= 0 && from <= to && to <= length))
      throw new RangeError(`a block of ${length} bytes has no ${from}-${to}`);
    this.folder.noteUse(file);
    this.sums ??= file.readSums(position, length);
    return file.readChecked(position, length, this.sums, from, to);
  }
}

/** The state that the embedded store keeps on disk. A file is deleted once no checkpoint and no operator needs its blocks. */
export class SpillFolder implements BlockStore {
  private readonly files = new Map<string, BlockFile>();
  /** Blocks that are neither committed nor freed. */
  private readonly scratch = new Set<Block>();
  private readonly opened = new Set<BlockFile>();
  private readonly unsynced = new Map<BlockFile, Promise<unknown> | undefined>();
  private hasNewFiles = false;
  private isPinned = false;
  private last?: BlockFile;
  private unneeded: BlockFile[] = [];

  constructor(private readonly directory: string) {}

  get sizeBytes(): number {
    return [...this.files.values()].reduce((size, { sizeBytes }) => size + sizeBytes, 0);
  }

  /** The block that a checkpoint names. Nothing is read yet. */
  find([name, position, length]: BlockAddress): FileBlock {
    const file = this.files.get(name) ?? new BlockFile(this.directory, name);
    this.files.set(name, file);
    file.sizeBytes = Math.max(file.sizeBytes, position + measureBlock(length));
    return new FileBlock(this, file, position, length);
  }

  /** Throws unless the files hold all that the checkpoint promises. Changes nothing. */
  check(): void {
    for (const file of this.files.values()) {
      file.open();
      file.close();
    }
  }

  /** For a reader beside a run: keeps these blocks' files open, so that they can be read even once they are deleted. */
  pin(blocks: Iterable<Block>): void {
    this.isPinned = true;
    for (const file of new Set([...blocks].flatMap((block) => (block instanceof FileBlock ? [block.file] : [])))) {
      file.open();
      pinnedFiles.register(this, file);
    }
  }

  /** Removes what a crashed run wrote after its last checkpoint. */
  async discardUncommitted(): Promise<void> {
    for (const name of (await unlessMissing(readdir(this.directory))) ?? [])
      if (name.endsWith(BLOCK_FILE_SUFFIX) && !this.files.has(name.slice(0, -BLOCK_FILE_SUFFIX.length)))
        await rm(join(this.directory, name));
  }

  write(parts: readonly Uint8Array[]): FileBlock {
    const { file, position, sums } = this.append(parts);
    const block = new FileBlock(this, file, position, sumLengths(parts), sums);
    this.scratch.add(block);
    return block;
  }

  /** From now on the block lasts only while checkpoints list it. */
  free(block: Block): void {
    this.scratch.delete(block);
  }

  /** Puts the blocks of the next checkpoint on disk. Returns those that it has moved, whose addresses have changed. */
  async prepare(listed: Iterable<Block>): Promise<Set<Block>> {
    const live = new Map([...this.files.values()].map((file): [BlockFile, FileBlock[]] => [file, []]));
    for (const block of [...listed, ...this.scratch]) if (block instanceof FileBlock) live.get(block.file)?.push(block);
    if (this.last && live.get(this.last)?.length === 0) this.last = undefined;
    const moved = this.emptySparseFiles(live);
    for (const [file, started] of this.unsynced) {
      const error = await started;
      if (error) throw error;
      if (!started && !this.unneeded.includes(file)) await syncFile(file.path);
    }
    this.unsynced.clear();
    if (this.hasNewFiles) for (const path of [this.directory, dirname(this.directory)]) await syncDirectory(path);
    this.hasNewFiles = false;
    return moved;
  }

  /** The checkpoint that was prepared is in place. */
  async confirm(): Promise<void> {
    for (const file of this.unneeded.splice(0)) {
      file.close();
      this.opened.delete(file);
      this.files.delete(file.name);
      await rm(file.path, { force: true });
    }
  }

  noteUse(file: BlockFile): void {
    if (this.isPinned || this.opened.add(file).size <= MAX_OPEN_FILES) return;
    const [oldest] = this.opened;
    this.opened.delete(oldest);
    if (oldest !== this.last) oldest.close();
  }

  async close(): Promise<void> {
    await Promise.all(this.unsynced.values());
    for (const file of this.files.values()) file.close();
    this.last = undefined;
  }

  private emptySparseFiles(live: ReadonlyMap<BlockFile, FileBlock[]>): Set<Block> {
    const moved = new Set<Block>();
    const { last } = this;
    let movedBytes = 0;
    this.unneeded = [];
    for (const [file, blocks] of live) {
      const liveBytes = blocks.reduce((size, { length }) => size + measureBlock(length), 0);
      if (file === last || liveBytes >= file.sizeBytes * MIN_LIVE_SHARE) continue;
      if (liveBytes > 0 && movedBytes >= MAX_MOVED_BYTES) continue;
      for (const block of blocks) moved.add(Object.assign(block, this.append([block.read()])));
      movedBytes += liveBytes;
      this.unneeded.push(file);
    }
    return moved;
  }

  private append(parts: readonly Uint8Array[]): { file: BlockFile; position: number; sums: Uint32Array } {
    const file = this.last ?? this.begin();
    const position = file.sizeBytes;
    const sums = file.append(parts);
    if (file.sizeBytes >= FILE_BYTES) this.last = undefined;
    // A full file goes to disk while the run goes on, so that the next checkpoint has less to wait for.
    this.unsynced.set(file, this.last ? undefined : syncFile(file.path).catch((error: unknown) => error));
    return { file, position, sums };
  }

  private begin(): BlockFile {
    mkdirSync(this.directory, { recursive: true });
    const file = new BlockFile(this.directory, randomBytes(8).toString('hex'));
    this.files.set(file.name, file);
    file.create();
    this.noteUse(file);
    this.hasNewFiles = true;
    this.last = file;
    return file;
  }
}
