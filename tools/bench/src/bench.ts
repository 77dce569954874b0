import { mkdtemp, rm } from 'node:fs/promises';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { benchLive } from './live.ts';
import { benchThroughput } from './throughput.ts';

const { values } = parseArgs({
  options: {
    events: { type: 'string', default: '10000000' },
    runs: { type: 'string', default: '3' },
    only: { type: 'string' },
  },
});
const [events, runs] = [Number(values.events), Number(values.runs)];
if (![events, runs].every((value) => Number.isInteger(value) && value > 0))
  throw new Error('--events and --runs take whole numbers above zero.');

if (![undefined, 'throughput', 'live'].includes(values.only)) throw new Error('--only takes throughput or live.');

console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
const directory = await mkdtemp(join(tmpdir(), 'tidemark-bench-'));
try {
  if (values.only !== 'live') await benchThroughput(directory, events, runs);
  if (values.only !== 'throughput') await benchLive(directory);
} finally {
  await rm(directory, { recursive: true });
}
