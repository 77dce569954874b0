import { ON_TIME, type Preset } from '../preset.ts';
import { exponential, seededRandom, weightedSampler, zipfSampler } from '../random.ts';
import { isoTime, steadyClock } from '../times.ts';

const ACTION_WEIGHTS = { view: 70, click: 20, like: 5, share: 3, purchase: 2 };
const MEAN_DWELL_MS = { view: 4000, click: 12_000, like: 20_000, share: 30_000, purchase: 60_000 };

/** Engagement with pages, to derive a model's features from. Users stay longer where they do more. */
export const features: Preset = {
  noun: 'event',
  defaults: { ...ON_TIME, rate: 200, users: 1000, pages: 200, skew: 1 },
  events(settings) {
    const random = seededRandom(settings.seed);
    const nextTimeMs = steadyClock(settings, random);
    const pickPage = zipfSampler(settings.pages, settings.skew, random);
    const pickAction = weightedSampler(ACTION_WEIGHTS, random);
    return {
      extension: 'jsonl',
      nextLine() {
        const action = pickAction();
        const event = {
          user_id: `u${Math.floor(random() * settings.users)}`,
          page_id: `/p/${pickPage()}`,
          action,
          dwell_ms: Math.ceil(exponential(MEAN_DWELL_MS[action], random)),
          event_time: isoTime(nextTimeMs()),
        };
        return `${JSON.stringify(event)}\n`;
      },
    };
  },
};
