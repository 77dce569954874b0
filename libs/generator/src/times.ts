import type { Settings } from './preset.ts';
import type { Random } from './random.ts';

const MAX_REMEMBERED_SECONDS = 64;
const secondTexts = new Map<number, string>();

/** ISO 8601 in UTC. Formatting a date costs more than the rest of a line, so each second is formatted once. */
export function isoTime(ms: number): string {
  const second = Math.floor(ms / 1000);
  let text = secondTexts.get(second);
  if (text === undefined) {
    if (secondTexts.size === MAX_REMEMBERED_SECONDS) secondTexts.clear();
    text = new Date(second * 1000).toISOString().slice(0, -4);
    secondTexts.set(second, text);
  }
  return `${text}${String(ms - second * 1000).padStart(3, '0')}Z`;
}

/** How far in the past to put an event's time. */
export function delayMs({ late, lateBy }: Settings, random: Random): number {
  return random() < late ? lateBy : 0;
}

/** Gives the time of each event in turn, in milliseconds: evenly spaced, but for the late ones. */
export function steadyClock(settings: Settings, random: Random): () => number {
  let index = 0;
  return () => settings.start + Math.floor((index++ * 1000) / settings.rate) - delayMs(settings, random);
}
