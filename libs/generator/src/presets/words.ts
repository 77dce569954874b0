import type { Preset } from '../preset.ts';
import { between, seededRandom, zipfSampler } from '../random.ts';

/** Most frequent first. */
const VOCABULARY = `
  the tide sea and wave a shore of sand in boat wind salt rock moon harbour gull foam shell current
  rope sail net pier reef kelp crab dune storm anchor beacon buoy cliff cove drift ebb estuary ferry fog hull
  inlet island jetty keel lagoon mast mussel oar pebble ripple rudder shoal spray surf swell wharf`
  .trim()
  .split(/\s+/);

/** Lines of plain text to count words in. */
export const words: Preset = {
  noun: 'line',
  defaults: { rate: 10, skew: 1 },
  events({ seed, skew }) {
    const random = seededRandom(seed);
    const pickRank = zipfSampler(VOCABULARY.length, skew, random);
    return {
      extension: 'txt',
      nextLine: () => `${Array.from({ length: between(3, 10, random) }, () => VOCABULARY[pickRank()]).join(' ')}\n`,
    };
  },
};
