// Has a release write every stored format, and keeps what it wrote as fixtures:
//
//   npm run freeze -w tools/compatibility -- /path/to/its/tidemark NAME [SCENARIO...]
//
// A fixture holds its own pipeline and events, so the scenarios may change without harm to those already frozen.

import { cp, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Release } from './release.ts';
import { freezeColumnOrders } from './scenarios/column-orders.ts';
import { freezeEmbedded } from './scenarios/embedded.ts';
import { freezeGraph, freezeGraphOnRedis } from './scenarios/graph.ts';
import { freezeJoinedRequests } from './scenarios/joined-requests.ts';
import { freezeLargeSketches } from './scenarios/large-sketches.ts';
import { freezeRedis } from './scenarios/redis.ts';
import { freezeRequests } from './scenarios/requests.ts';
import { freezeSharedSealing } from './scenarios/shared-sealing.ts';
import { freezeKafka, freezeRedisStream, freezeTail } from './scenarios/sources.ts';
import { freezeSpilled } from './scenarios/spilled.ts';

const FIXTURES = fileURLToPath(new URL('../test/fixtures', import.meta.url));

const SCENARIOS: Readonly<Record<string, (release: Release) => Promise<void>>> = {
  embedded: freezeEmbedded,
  redis: freezeRedis,
  graph: freezeGraph,
  'graph-redis': freezeGraphOnRedis,
  'shared-sealing': freezeSharedSealing,
  requests: freezeRequests,
  'joined-requests': freezeJoinedRequests,
  'large-sketches': freezeLargeSketches,
  spilled: freezeSpilled,
  tail: freezeTail,
  'redis-stream': freezeRedisStream,
  kafka: freezeKafka,
  'column-orders': freezeColumnOrders,
};

const [command, name, ...chosen] = process.argv.slice(2);
if (!name || chosen.some((scenario) => !(scenario in SCENARIOS))) {
  console.error(`Usage: freeze COMMAND NAME [${Object.keys(SCENARIOS).join(' | ')}]...`);
  process.exit(2);
}

for (const scenario of chosen.length > 0 ? chosen : Object.keys(SCENARIOS)) {
  const directory = await mkdtemp(join(tmpdir(), 'tidemark-freeze-'));
  const release = new Release(resolve(process.env.INIT_CWD ?? '.', command), directory);
  try {
    await SCENARIOS[scenario](release);
    const target = join(FIXTURES, name, scenario);
    await rm(target, { recursive: true, force: true });
    // The lock names the host, and holds no state.
    await cp(directory, target, { recursive: true, filter: (path) => basename(path) !== 'lock' });
    console.error(`Froze ${name}/${scenario}.`);
  } finally {
    await release.close();
    await rm(directory, { recursive: true });
  }
}
