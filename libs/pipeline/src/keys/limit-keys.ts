import type * as z from 'zod';
import type { LimitsConfig } from '../types.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';

const DEFAULT_LIMITS: LimitsConfig = {
  maxKeyBytes: 64 * 2 ** 10,
  maxGroups: 5_000_000,
  maxSpilledGroups: Number.MAX_SAFE_INTEGER,
  maxStateBytes: 2 ** 30,
  memoryBytes: 256 * 2 ** 20,
};

export const limitKeys = section({
  max_key: scalar.size.optional().describe('The most text in a group, dedupe or blocklist key. Default 64KB.'),
  max_groups: scalar.positiveInteger.optional().describe('The most groups in a window of a query. Default 5000000.'),
  max_state: scalar.size
    .optional()
    .describe(
      "The most that a join or OVER holds in one partition, or that aggregates keep of one window's inputs. Default 1GB.",
    ),
  memory: scalar.size
    .optional()
    .describe('The memory for keyed state in an embedded run. The rest spills to disk. Default 256MB.'),
});

export function resolveLimits(keys: z.output<typeof limitKeys> | undefined): LimitsConfig {
  return {
    maxKeyBytes: keys?.max_key ?? DEFAULT_LIMITS.maxKeyBytes,
    maxGroups: keys?.max_groups ?? DEFAULT_LIMITS.maxGroups,
    maxSpilledGroups: keys?.max_groups ?? DEFAULT_LIMITS.maxSpilledGroups,
    maxStateBytes: keys?.max_state ?? DEFAULT_LIMITS.maxStateBytes,
    memoryBytes: keys?.memory ?? DEFAULT_LIMITS.memoryBytes,
  };
}
