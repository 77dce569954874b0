export type { Events } from './preset.ts';
export { PRESETS } from './presets/index.ts';
export type { GenerateFlags } from './settings.ts';
export { isLive, settingsOf } from './settings.ts';
