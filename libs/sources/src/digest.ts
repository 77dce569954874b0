import { createHash } from 'node:crypto';

/** Stored in positions, so it must never change. */
export function digestOf(...pieces: readonly Buffer[]): string {
  const hash = createHash('sha256');
  for (const piece of pieces) hash.update(piece);
  return hash.digest('base64url').slice(0, 16);
}
