import type { Settings } from './preset.ts';

/** Gives ids that differ between seeds and starts, so that one run's events are not taken for repeats of another's. */
export function idSequence({ seed, start }: Settings): () => string {
  const run = `${start.toString(36)}-${seed}`;
  let index = 0;
  return () => `${run}-${index++}`;
}
