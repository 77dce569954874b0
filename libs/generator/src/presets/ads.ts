import { PLACES } from '../places.ts';
import { ON_TIME, type Preset } from '../preset.ts';
import { between, seededRandom, zipfSampler } from '../random.ts';
import { steadyClock } from '../times.ts';

const ADS = 10;
/** Users 1 to 3, each of which clicks the ad with its own number. */
const ROBOTS = 3;
/** At the default rate, a robot clicks twice a second. */
const SHARE_PER_ROBOT = 0.02;

/** Clicks on ads, as `timestamp province city userid adid`. */
export const ads: Preset = {
  noun: 'ad click',
  defaults: { ...ON_TIME, rate: 100, users: 100_000, skew: 1 },
  events(settings) {
    const random = seededRandom(settings.seed);
    const nextTimeMs = steadyClock(settings, random);
    const pickAd = zipfSampler(ADS, settings.skew, random);
    return {
      extension: 'txt',
      nextLine() {
        const isRobot = random() < ROBOTS * SHARE_PER_ROBOT;
        const user = isRobot ? between(1, ROBOTS, random) : ROBOTS + between(1, settings.users, random);
        const { province, city } = PLACES[user % PLACES.length];
        return `${nextTimeMs()} ${province} ${city} ${user} ${isRobot ? user : pickAd() + 1}\n`;
      },
    };
  },
};
