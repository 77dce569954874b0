import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { benchAccessLog } from './access-log.ts';
import { compare } from './compare.ts';
import { ENGINES } from './engines/index.ts';
import { benchEveryday } from './everyday/everyday.ts';
import { benchEverydayGrowth } from './everyday/growth.ts';
import { JOBS } from './everyday/jobs.ts';
import { benchGateways } from './gateways.ts';
import { benchHttp } from './http.ts';
import { benchLive } from './live.ts';
import { benchJoinGrowth } from './nexmark/growth.ts';
import { benchNexmark } from './nexmark/nexmark.ts';
import { QUERIES } from './nexmark/queries/index.ts';
import type { Options } from './options.ts';
import { benchScale } from './scale.ts';
import { benchSizing } from './sizing/sizing.ts';
import { benchSliding } from './sliding.ts';
import { benchSpill } from './spill.ts';
import { benchStart } from './start.ts';
import { benchState } from './state.ts';
import { WORKLOADS } from './workloads/index.ts';

type Part = (options: Options) => Promise<void>;

const PARTS: Record<string, Part> = {
  ...Object.fromEntries(
    WORKLOADS.map((workload): [string, Part] => [workload.name, (options) => compare(workload, options)]),
  ),
  everyday: benchEveryday,
  'everyday-growth': benchEverydayGrowth,
  nexmark: benchNexmark,
  'join-growth': benchJoinGrowth,
  'access-log': benchAccessLog,
  start: benchStart,
  http: benchHttp,
  gateways: benchGateways,
  sizing: benchSizing,
  sliding: ({ root, events, runs }) => benchSliding(root, events, runs),
  state: ({ root }) => benchState(root),
  spill: benchSpill,
  scale: ({ root }) => benchScale(root),
  live: ({ root }) => benchLive(root),
};

function chosen(flag: string, given: string | undefined, names: string[]): string[] {
  const some = given?.split(',') ?? names;
  if (!some.every((name) => names.includes(name))) throw new Error(`${flag} takes some of ${names.join(',')}.`);
  return some;
}

const { values } = parseArgs({
  options: {
    events: { type: 'string', default: '20000000' },
    'nexmark-events': { type: 'string', default: '1000000' },
    runs: { type: 'string' },
    queries: { type: 'string' },
    jobs: { type: 'string' },
    'whole-schema': { type: 'boolean', default: false },
    only: { type: 'string' },
    engines: { type: 'string' },
    dir: { type: 'string' },
  },
});
if (process.platform !== 'linux') throw new Error('The benchmark reads /proc, so it needs Linux.');
const [events, nexmarkEvents, runs] = [values.events, values['nexmark-events'], values.runs ?? 3].map(Number);
if (![events, nexmarkEvents, runs].every((value) => Number.isInteger(value) && value > 0))
  throw new Error('--events, --nexmark-events and --runs take whole numbers above zero.');
const parts = chosen('--only', values.only, Object.keys(PARTS));
const engineNames = chosen(
  '--engines',
  values.engines,
  ENGINES.map(({ name }) => name),
);
const engines = ENGINES.filter(({ name }) => engineNames.includes(name));
const queryNames = chosen(
  '--queries',
  values.queries,
  QUERIES.map(({ name }) => name),
);
const nexmark = {
  events: nexmarkEvents,
  runs: values.runs ? runs : 1,
  queries: QUERIES.filter(({ name }) => queryNames.includes(name)),
};
const jobNames = chosen(
  '--jobs',
  values.jobs,
  JOBS.map(({ name }) => name),
);
const everyday = { jobs: JOBS.filter(({ name }) => jobNames.includes(name)), isWide: values['whole-schema'] };

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
const root = values.dir ? resolve(values.dir) : await mkdtemp(join(tmpdir(), 'tidemark-bench-'));
await mkdir(root, { recursive: true });
for (const name of parts) {
  // The later parts are still worth having.
  await PARTS[name]({ root, events, runs, engines, everyday, nexmark }).catch((error: unknown) => {
    console.error(`FAILED  ${name}:`, error);
    process.exitCode = 1;
  });
}
if (!values.dir) await rm(root, { recursive: true });
