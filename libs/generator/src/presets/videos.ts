import { idSequence } from '../event-ids.ts';
import { ON_TIME, type Preset } from '../preset.ts';
import { between, type Random, seededRandom, weightedSampler, zipfSampler } from '../random.ts';
import { steadyClock } from '../times.ts';

const VIDEOS = 500;
const ACTION_WEIGHTS = { PLAY: 66, LIKE: 14, UNLIKE: 4, FAVORITE: 6, UNFAVORITE: 2, COMMENT: 8 };
const REPEAT_SHARE = 0.02;
/** The share of UNLIKEs and UNFAVORITEs that undo nothing, as when the first action came before the stream began. */
const UNMATCHED_SHARE = 0.25;
const RECENT_ITEMS = 100;

interface Viewing {
  userId: number;
  videoId: number;
}

/** The latest items, each of which can be taken once. */
class Recent<T> {
  private readonly items: T[] = [];

  add(item: T): void {
    if (this.items.push(item) > RECENT_ITEMS) this.items.shift();
  }

  take(random: Random): T | undefined {
    return this.items.splice(Math.floor(random() * this.items.length), 1)[0];
  }
}

/** What viewers do to videos, from a sender that sometimes repeats itself. */
export const videos: Preset = {
  noun: 'video event',
  defaults: { ...ON_TIME, rate: 200, users: 10_000, skew: 1 },
  events(settings) {
    const random = seededRandom(settings.seed);
    const nextTimeMs = steadyClock(settings, random);
    const nextId = idSequence(settings);
    const pickAction = weightedSampler(ACTION_WEIGHTS, random);
    const pickVideo = zipfSampler(VIDEOS, settings.skew, random);
    const [likes, favorites, sent] = [new Recent<Viewing>(), new Recent<Viewing>(), new Recent<string>()];

    function viewingFor(action: keyof typeof ACTION_WEIGHTS): Viewing {
      const viewing = { userId: between(1, settings.users, random), videoId: pickVideo() + 1 };
      if (action === 'PLAY' || action === 'COMMENT') return viewing;
      const earlier = action.endsWith('LIKE') ? likes : favorites;
      if (!action.startsWith('UN')) earlier.add(viewing);
      else if (random() >= UNMATCHED_SHARE) return earlier.take(random) ?? viewing;
      return viewing;
    }

    return {
      extension: 'jsonl',
      nextLine() {
        // A repeat uses up a tick too, so that event time keeps pace with the lines.
        const actionTs = nextTimeMs();
        const repeat = random() < REPEAT_SHARE ? sent.take(random) : undefined;
        if (repeat) return repeat;
        const actionType = pickAction();
        const line = `${JSON.stringify({ eventId: nextId(), ...viewingFor(actionType), actionType, actionTs })}\n`;
        sent.add(line);
        return line;
      },
    };
  },
};
