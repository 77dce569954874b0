import { UsageError } from '@tidemark/common';
import { ON_TIME, type Preset } from '../../preset.ts';
import { Sessions } from './sessions.ts';
import { usersCsv } from './users.ts';

const DAY_MS = 86_400_000;
/** The table of users is built in memory. */
const MAX_USERS = 1_000_000;

/** The history of a shop: sessions of searches, clicks, orders and payments, and a table of their users. */
export const actions: Preset = {
  noun: 'action',
  defaults: { ...ON_TIME, count: 100_000, duration: 3 * DAY_MS, users: 1000, pages: 10, skew: 1 },
  events(settings) {
    if (settings.users > MAX_USERS)
      throw new UsageError(`--users is ${settings.users}.`, `Give at most ${MAX_USERS} for the preset actions.`);
    const sessions = new Sessions(settings);
    return {
      extension: 'jsonl',
      nextLine: () => sessions.nextLine(),
      lookupTable: { fileName: 'users.csv', content: () => usersCsv(settings.users) },
    };
  },
};
