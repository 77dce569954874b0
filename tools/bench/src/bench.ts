import { mkdtemp, rm } from 'node:fs/promises';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { benchEmbedded } from './embedded.ts';

const { values } = parseArgs({
  options: { events: { type: 'string', default: '10000000' }, runs: { type: 'string', default: '3' } },
});
const [events, runs] = [Number(values.events), Number(values.runs)];
if (![events, runs].every((value) => Number.isInteger(value) && value > 0))
  throw new Error('--events and --runs take whole numbers above zero.');

console.log(`UV and PV over ${events.toLocaleString('en')} JSON lines, whole process, ${runs} runs each`);
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0]?.model}`);
const directory = await mkdtemp(join(tmpdir(), 'tidemark-bench-'));
try {
  await benchEmbedded(directory, events, runs);
} finally {
  await rm(directory, { recursive: true });
}
