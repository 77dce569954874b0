import type { Vector } from '@tidemark/formats';
import type { ChangelogWrite } from '../../state/changelog.ts';

/** What one method of dedupe remembers. */
export interface SeenKeys {
  readonly sizeBytes: number;
  /** The rows whose keys are new, or were forgotten. `micros` are the frame's event times. */
  firsts(
    keys: readonly Vector[],
    rows: Int32Array,
    micros: Float64Array | undefined,
    watermarkMicros: number,
  ): Int32Array;
  takeWrites(watermarkMicros: number | null): ChangelogWrite[];
}
