import { ON_TIME, type Preset } from '../preset.ts';
import { between, seededRandom } from '../random.ts';
import { isoTime, steadyClock } from '../times.ts';

const LEAST_CENTS = 500;
const MOST_CENTS = 20_000;
/** Keeps the nth order's user from following from the nth click's, when both have the same seed. */
const SEED_OFFSET = 7919;

/** Orders by the users of the `clicks` preset, to join with those. */
export const orders: Preset = {
  noun: 'order',
  defaults: { ...ON_TIME, rate: 10, users: 100_000 },
  events(settings) {
    const random = seededRandom(settings.seed + SEED_OFFSET);
    const nextTimeMs = steadyClock(settings, random);
    let count = 0;
    return {
      extension: 'jsonl',
      nextLine() {
        const order = {
          order_id: ++count,
          user_id: `u${Math.floor(random() * settings.users)}`,
          amount: between(LEAST_CENTS, MOST_CENTS, random) / 100,
          event_time: isoTime(nextTimeMs()),
        };
        return `${JSON.stringify(order)}\n`;
      },
    };
  },
};
