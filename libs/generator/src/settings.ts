import { UsageError } from '@tidemark/common';
import type { Settings } from './preset.ts';
import { PRESETS, type PresetName } from './presets/index.ts';

/** The flags that were given. Defaults are not filled in, since they differ between presets. */
export interface GenerateFlags extends Partial<Settings> {
  preset: PresetName;
  perFile?: number;
  listen?: number;
}

/** Fixed, so that a seed alone settles the bytes. */
const FULL_SPEED_START_MS = Date.UTC(2025, 0, 1);
const MAX_PAGES = 50_000_000;
const SELECTIVE_FLAGS = ['rate', 'start', 'late', 'lateBy', 'users', 'pages', 'skew', 'format'] as const;
type SelectiveFlag = (typeof SELECTIVE_FLAGS)[number];

function spelled(flag: SelectiveFlag): string {
  return `--${flag.replace(/[A-Z]/, (letter) => `-${letter.toLowerCase()}`)}`;
}

function refuseMisfits(flags: GenerateFlags): void {
  const { defaults } = PRESETS[flags.preset];
  // The default start is not a preset's to choose: any whose events have a time takes one.
  const applies = (flag: SelectiveFlag): boolean => (flag === 'start' ? 'late' : flag) in defaults;
  const misfit = SELECTIVE_FLAGS.find((flag) => flag in flags && !applies(flag));
  if (misfit)
    throw new UsageError(
      `${spelled(misfit)} does not apply to the preset ${flags.preset}.`,
      `Leave it out. That preset takes --count, --duration, --seed, ${SELECTIVE_FLAGS.filter(applies).map(spelled).join(', ')}.`,
    );
  if (applies('rate') && 'count' in flags && 'duration' in flags)
    throw new UsageError('--count and --duration both say when to stop.', 'Give only one of them.');
  if ((flags.pages ?? 0) > MAX_PAGES) throw new UsageError(`--pages is ${flags.pages}.`, `Give at most ${MAX_PAGES}.`);
}

/** Whether events are written as their time comes, and not at full speed. */
export function isLive({ count, preset }: GenerateFlags): boolean {
  return (count ?? PRESETS[preset].defaults.count) === undefined;
}

/** Checks the flags against their preset, and fills in those that were not given. */
export function settingsOf(flags: GenerateFlags, nowMs: number): Settings {
  refuseMisfits(flags);
  const start = isLive(flags) ? nowMs : FULL_SPEED_START_MS;
  // A preset reads only the settings that it has defaults for.
  const settings = { seed: 1, start, ...PRESETS[flags.preset].defaults, ...flags } as Settings;
  settings.count ??= Math.round(((flags.duration ?? Number.POSITIVE_INFINITY) * settings.rate) / 1000);
  return settings;
}
