import { actions } from './actions/index.ts';
import { ads } from './ads.ts';
import { clicks } from './clicks.ts';
import { features } from './features.ts';
import { orders } from './orders.ts';
import { sensors } from './sensors.ts';
import { taxi } from './taxi.ts';
import { videos } from './videos.ts';
import { words } from './words.ts';

export const PRESETS = { clicks, orders, words, sensors, taxi, videos, ads, features, actions };
export type PresetName = keyof typeof PRESETS;
