import { ON_TIME, type Preset } from '../preset.ts';
import { between, seededRandom } from '../random.ts';
import { isoTime, steadyClock } from '../times.ts';

const DEVICES = 20;
const MISSING_SHARE = 0.01;
/** For each reading, the chance that its device overheats. */
const OVERHEAT_CHANCE = 0.005;
const OVERHEAT_DEGREES = 35;
/** The share of a device's excess heat that is left at its next reading. */
const HEAT_KEPT = 0.85;

/** Temperatures between 60 and 80, with spells above 90 that cool over a few readings. */
export const sensors: Preset = {
  noun: 'reading',
  defaults: { ...ON_TIME, rate: 100 },
  events(settings) {
    const random = seededRandom(settings.seed);
    const nextTimeMs = steadyClock(settings, random);
    const devices = Array.from({ length: DEVICES }, () => ({ usual: between(62, 78, random), excess: 0 }));
    return {
      extension: 'jsonl',
      nextLine() {
        const id = between(0, DEVICES - 1, random);
        const device = devices[id];
        device.excess = random() < OVERHEAT_CHANCE ? OVERHEAT_DEGREES : device.excess * HEAT_KEPT;
        const noise = (random() - random()) * 2;
        const temperature = random() < MISSING_SHARE ? null : (device.usual + device.excess + noise).toFixed(2);
        return `{"deviceId":"d${id}","temperature":${temperature},"event_time":"${isoTime(nextTimeMs())}"}\n`;
      },
    };
  },
};
