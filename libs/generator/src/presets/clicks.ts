import { ON_TIME, type Preset } from '../preset.ts';
import { seededRandom, zipfSampler } from '../random.ts';
import { isoTime, steadyClock } from '../times.ts';

/** Page views, a few pages taking most of them. */
export const clicks: Preset = {
  noun: 'click',
  defaults: { ...ON_TIME, rate: 1000, users: 100_000, pages: 1000, skew: 1, format: 'jsonl' },
  events(settings) {
    const { users, format } = settings;
    const random = seededRandom(settings.seed);
    const pickPage = zipfSampler(settings.pages, settings.skew, random);
    const nextTimeMs = steadyClock(settings, random);
    return {
      extension: format,
      header: format === 'csv' ? 'user_id,page_id,event_time\n' : '',
      nextLine() {
        const user = Math.floor(random() * users);
        const page = pickPage();
        const time = isoTime(nextTimeMs());
        return format === 'csv'
          ? `u${user},/p/${page},${time}\n`
          : `{"user_id":"u${user}","page_id":"/p/${page}","event_time":"${time}"}\n`;
      },
    };
  },
};
