import type { Slot } from './slots.ts';

/** For the whole process. Outputs that another process collects stay until newer ones push them out. */
const MAX_KEPT_BYTES = 32 << 20;

export interface PlacedOutput {
  topic: string;
  encoded: Buffer;
  /** Empty if a replay would not give it again. */
  place: string;
}

export interface StoredOutput extends PlacedOutput {
  id: number;
}

/** The outputs that this process has just committed. It usually collects them too, and then need not read them back. */
export class RecentOutputs {
  /** By the partition, the incarnation, and the id of the output before. The oldest is first. */
  private readonly outputs = new Map<string, StoredOutput>();
  private sizeBytes = 0;

  /** `ids` are that of the output before these, and then their own. */
  add(slot: Slot, incarnation: string, ids: readonly number[], outputs: readonly PlacedOutput[]): void {
    for (const [index, output] of outputs.entries()) {
      this.outputs.set(`${slot.index} ${incarnation} ${ids[index]}`, { ...output, id: ids[index + 1] });
      this.sizeBytes += output.encoded.length;
    }
    for (const key of this.outputs.keys()) {
      if (this.sizeBytes <= MAX_KEPT_BYTES) break;
      this.remove(key);
    }
  }

  /** The outputs that follow `afterId` in the partition, as far as they are known. Undefined if the first is not. */
  take(slot: Slot, afterId: number, maxCount: number): StoredOutput[] | undefined {
    const taken: StoredOutput[] = [];
    while (taken.length < maxCount) {
      const output = this.remove(`${slot.index} ${slot.incarnation.id} ${taken.at(-1)?.id ?? afterId}`);
      if (!output) break;
      taken.push(output);
    }
    return taken.length > 0 ? taken : undefined;
  }

  private remove(key: string): StoredOutput | undefined {
    const output = this.outputs.get(key);
    this.outputs.delete(key);
    this.sizeBytes -= output?.encoded.length ?? 0;
    return output;
  }
}
