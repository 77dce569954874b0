// Times are in UTC, as they are everywhere else in Tidemark.

const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 });
const SPAN_UNITS = [
  [86_400_000, 'd'],
  [3_600_000, 'h'],
  [60_000, 'm'],
  [1000, 's'],
] as const;

export const DAY_MS = 86_400_000;
export const NONE = '–';

export const parseMs = (iso: string | null): number => (iso === null ? Number.NEGATIVE_INFINITY : Date.parse(iso));
export const toIso = (ms: number): string => new Date(ms).toISOString();
export const formatClock = (iso: string): string => iso.slice(-13, -5);
export const formatDate = (iso: string): string => iso.slice(0, -14);
export const formatInstant = (iso: string): string => iso.replace('T', ' ').replace(/(\.0+)?Z$/, '');

export const whole = (count: number): string => Math.round(count).toLocaleString('en');
export const brief = (value: number): string => compact.format(value);
export const counted = (count: number, noun: string): string => `${whole(count)} ${noun}${count === 1 ? '' : 's'}`;
export const sentence = (text: string): string => text.replace(/(^|\. )[a-z]/g, (start) => start.toUpperCase());

/** In its two largest units, such as `2m 5s`. */
export function formatSpan(ms: number): string {
  if (ms > 0 && ms < 1000) return `${Math.round(ms)}ms`;
  if (ms < 10_000) return `${Number((Math.max(0, ms) / 1000).toFixed(1))}s`;
  const index = SPAN_UNITS.findIndex(([size]) => ms >= size);
  const [[size, name], [nextSize, nextName] = [size, name]] = SPAN_UNITS.slice(index);
  const rest = Math.floor((ms % size) / nextSize);
  return `${Math.floor(ms / size)}${name}${rest > 0 ? ` ${rest}${nextName}` : ''}`;
}

export function formatAgo(iso: string | null, nowMs: number): string {
  if (iso === null) return 'never';
  const ms = nowMs - Date.parse(iso);
  return ms < 2000 ? 'just now' : `${formatSpan(Math.floor(ms / 1000) * 1000)} ago`;
}

export function formatSize(bytes: number): string {
  const power = Math.min(3, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KB', 'MB', 'GB'][power]}`;
}

/** Round distances between the ticks of a time axis. */
export const TICK_STEPS_MS = [
  ...[1, 10, 100, 500],
  ...[1000, 60_000].flatMap((unit) => [1, 2, 5, 10, 15, 30].map((count) => count * unit)),
  ...[1, 2, 3, 6, 12].map((count) => count * 3_600_000),
  ...[1, 2, 7, 30, 90, 365, 3650, 36_500].map((count) => count * DAY_MS),
];

export function tickLabel(ms: number, stepMs: number): string {
  const iso = toIso(ms);
  if (stepMs >= DAY_MS) return formatDate(iso);
  if (stepMs >= 3_600_000 && ms % DAY_MS === 0) return formatDate(iso).slice(5);
  if (stepMs < 1000) return iso.slice(-10, -1);
  return stepMs >= 60_000 ? formatClock(iso).slice(0, 5) : formatClock(iso);
}
