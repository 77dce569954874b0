import { MICROS_PER_MS } from '@tidemark/common';

/** Null for a time that is not set. */
export function toIso(micros: number | null | undefined): string | null {
  const ms = Math.floor((micros ?? Number.NaN) / MICROS_PER_MS);
  return Number.isFinite(ms) ? new Date(ms).toISOString() : null;
}

/** A time that is not set comes before all others. */
export function toMicros(iso: string | null): number {
  return iso === null ? Number.NEGATIVE_INFINITY : Date.parse(iso) * MICROS_PER_MS;
}
