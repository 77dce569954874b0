/** Returns numbers from 0 up to 1. */
export type Random = () => number;

/** A small seeded generator: a counter through an integer hash. */
export function seededRandom(seed: number): Random {
  let counter = Math.imul(seed ^ (seed / 2 ** 32), 0x85ebca6b);
  return () => {
    counter = (counter + 0x9e3779b9) | 0;
    const once = Math.imul(counter ^ (counter >>> 16), 0x7feb352d);
    const twice = Math.imul(once ^ (once >>> 15), 0x846ca68b);
    return ((twice ^ (twice >>> 16)) >>> 0) / 2 ** 32;
  };
}

/** Draws ranks from 0 below `count`, rank n in proportion to 1/(n + 1)^exponent. */
export function zipfSampler(count: number, exponent: number, random: Random): () => number {
  const cumulative = new Float64Array(count);
  for (let rank = 0, total = 0; rank < count; rank++) {
    total += (rank + 1) ** -exponent;
    cumulative[rank] = total;
  }
  return () => {
    const target = random() * cumulative[count - 1];
    let low = 0;
    for (let high = count - 1; low < high; ) {
      const middle = (low + high) >>> 1;
      if (cumulative[middle] <= target) low = middle + 1;
      else high = middle;
    }
    return low;
  };
}

/** A whole number from `least` to `most`, both included. */
export function between(least: number, most: number, random: Random): number {
  return least + Math.floor(random() * (most - least + 1));
}

export function oneOf<T>(choices: readonly T[], random: Random): T {
  return choices[Math.floor(random() * choices.length)];
}

/** Draws each key in proportion to its weight. */
export function weightedSampler<Key extends string>(weights: Readonly<Record<Key, number>>, random: Random): () => Key {
  const tickets = (Object.keys(weights) as Key[]).flatMap((key) => Array<Key>(weights[key]).fill(key));
  return () => oneOf(tickets, random);
}

/** A positive number that is usually small and sometimes several times `mean`, as waiting times are. */
export function exponential(mean: number, random: Random): number {
  return -mean * Math.log(1 - random());
}
