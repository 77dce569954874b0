import { idSequence } from '../event-ids.ts';
import { ON_TIME, type Preset } from '../preset.ts';
import { exponential, seededRandom } from '../random.ts';
import { isoTime, steadyClock } from '../times.ts';

const CABS = 200;
const BASE_FARE = 3.5;
const MEAN_METERED_FARE = 15;

/** Rides that start and end. Only an end has a fare, and no more rides end than have started. */
export const taxi: Preset = {
  noun: 'ride event',
  defaults: { ...ON_TIME, rate: 20 },
  events(settings) {
    const random = seededRandom(settings.seed);
    const nextTimeMs = steadyClock(settings, random);
    const nextId = idSequence(settings);
    let busyCabs = 0;
    return {
      extension: 'jsonl',
      nextLine() {
        const isEnd = random() * CABS < busyCabs;
        busyCabs += isEnd ? -1 : 1;
        const details = isEnd
          ? `"event_type":"end_ride","fare":${(BASE_FARE + exponential(MEAN_METERED_FARE, random)).toFixed(2)}`
          : '"event_type":"start_ride"';
        return `{"event_id":"${nextId()}",${details},"event_time":"${isoTime(nextTimeMs())}"}\n`;
      },
    };
  },
};
