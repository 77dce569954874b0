import { type Vector, WORDS_PER_VALUE } from '../frames/vector.ts';
import { VectorBuilder } from '../frames/vector-builder.ts';

const NULL_HASH = 0x2f0b4c47;

export function mix(hash: number, word: number): number {
  const product = Math.imul(hash ^ word, 0x9e3779b1);
  return product ^ (product >>> 15);
}

/** Folds each row's value into `hashes[index]`. It also picks partitions, so it is part of the stored format. */
export function hashRows(
  { storage, nulls, words, offsets, bytes }: Vector,
  rows: Int32Array,
  hashes: Int32Array,
): void {
  const width = WORDS_PER_VALUE[storage];
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index];
    let hash = hashes[index];
    if (nulls[row] !== 0) hash ^= NULL_HASH;
    else if (width === 0)
      for (let at = offsets[row]; at < offsets[row + 1]; at++) hash = Math.imul(hash ^ bytes[at], 0x01000193);
    else for (let at = row * width; at < (row + 1) * width; at++) hash = mix(hash, words[at]);
    hashes[index] = mix(mix(hash, 0x5bd1e995), 0);
  }
}

/** SQL holds -0 equal to 0, and all NaNs equal, so keys must not tell their bits apart. */
export function canonical(vector: Vector): Vector {
  if (vector.storage !== 'float64') return vector;
  const copy = new VectorBuilder('float64', vector.nulls.length);
  copy.nulls.set(vector.nulls);
  for (let row = 0; row < vector.nulls.length; row++) {
    if (Number.isNaN(vector.doubles[row])) copy.words[row * 2 + 1] = 0x7ff80000;
    else copy.doubles[row] = vector.doubles[row] + 0;
  }
  return copy;
}
