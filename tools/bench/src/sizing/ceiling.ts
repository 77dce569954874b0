// What measured costs say of the most that a pipeline can take, however many gateways and workers it has.

/** Each does its work on one thread, and one query's work cannot be divided among more of them. */
const UNSPREAD = { sealer: 'the sealer', sink: 'the sink', redisMain: 'one Redis server' } as const;

export interface Ceiling {
  role: string;
  eventsPerSecond: number;
}

/** The rate at which each such role fills a core, at its highest cost in CPU seconds for an event. The lowest is first. */
export function findCeilings(costs: readonly Record<keyof typeof UNSPREAD, number>[]): Ceiling[] {
  return (Object.keys(UNSPREAD) as (keyof typeof UNSPREAD)[])
    .map((meter) => ({ role: UNSPREAD[meter], eventsPerSecond: 1 / Math.max(...costs.map((cost) => cost[meter])) }))
    .sort((a, b) => a.eventsPerSecond - b.eventsPerSecond);
}
