import { frameSizeBytes, padSections } from '@tidemark/formats';
import { listResultSections } from './results.ts';
import type { BlockStore } from './state/spill.ts';
import type { PartitionOutput, SpilledOutput, StateChange } from './state-change.ts';

/** More than the outputs of an ordinary commit. */
const MAX_MEMORY_BYTES = 8 << 20;

/** The outputs since the last commit. One entry can release any number of rows, so those beyond a bound wait on disk. */
export class PendingOutputs {
  private outputs: PartitionOutput[] = [];
  private spilledOutputs: SpilledOutput[] = [];
  private memoryBytes = 0;

  constructor(
    private readonly blocks: BlockStore | undefined,
    private readonly budgetBytes: number,
  ) {}

  add(output: PartitionOutput): void {
    const { topic, result } = output;
    if (this.blocks && this.memoryBytes >= Math.min(MAX_MEMORY_BYTES, this.budgetBytes)) {
      this.spilledOutputs.push({ topic, block: this.blocks.write(padSections(listResultSections(result))) });
      return;
    }
    this.outputs.push(output);
    this.memoryBytes += frameSizeBytes(result.rows);
  }

  take(): Pick<StateChange, 'outputs' | 'spilledOutputs'> {
    const { outputs, spilledOutputs } = this;
    this.outputs = [];
    this.spilledOutputs = [];
    this.memoryBytes = 0;
    return { outputs, spilledOutputs };
  }
}
