const HOUR_MS = 3_600_000;
/** How busy each hour of the day is, in UTC: a quiet night, a high-water mark at lunch and a higher one in the evening. */
const HOURLY_WEIGHTS = [3, 2, 1, 1, 1, 1, 2, 4, 6, 8, 9, 10, 12, 11, 9, 8, 8, 9, 11, 14, 16, 15, 10, 6];
const DAY_WEIGHT = HOURLY_WEIGHTS.reduce((sum, weight) => sum + weight);

/** The traffic from 1970 to a time, in weighted hours. */
function trafficUntil(ms: number): number {
  const days = Math.floor(ms / HOUR_MS / 24);
  const hours = ms / HOUR_MS - days * 24;
  const passed = (hour: number): number => Math.min(1, Math.max(0, hours - hour));
  return HOURLY_WEIGHTS.reduce((sum, weight, hour) => sum + weight * passed(hour), days * DAY_WEIGHT);
}

/** The time by which that share of the traffic between `startMs` and `endMs` has come. */
export function timeOfShare(share: number, startMs: number, endMs: number): number {
  const traffic = trafficUntil(startMs) * (1 - share) + trafficUntil(endMs) * share;
  const days = Math.floor(traffic / DAY_WEIGHT);
  let rest = traffic - days * DAY_WEIGHT;
  let hour = 0;
  for (; hour < 23 && rest >= HOURLY_WEIGHTS[hour]; hour++) rest -= HOURLY_WEIGHTS[hour];
  const ms = Math.floor((days * 24 + hour + rest / HOURLY_WEIGHTS[hour]) * HOUR_MS);
  return Math.max(startMs, Math.min(ms, endMs - 1));
}
