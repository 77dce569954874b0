import fc from 'fast-check';

/** Fixed, so that a run is repeatable. TEST_SEED explores further, and TEST_RUNS multiplies the number of cases. */
export const SEED = Number(process.env.TEST_SEED ?? 20250827);

export const seeded = (runs) => ({ seed: SEED, numRuns: Math.ceil(runs * Number(process.env.TEST_RUNS ?? 1)) });

export function randomFrom(seed) {
  let state = fc.sample(fc.noBias(fc.integer({ min: 1, max: 2 ** 31 - 2 })), { seed, numRuns: 1 })[0];
  const next = () => {
    state = (state * 48271) % (2 ** 31 - 1);
    return state / (2 ** 31 - 1);
  };
  const below = (limit) => Math.floor(next() * limit);
  return { next, below, pick: (options) => options[below(options.length)] };
}
