// Dedupe over more keys than its budget holds, beside the same run with a budget that holds them all.

import { mkdir, open, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { type Measurement, measure, TIDEMARK } from './measure.ts';
import type { Options } from './options.ts';
import { counted, reportTarget, rounded } from './report.ts';

const KEYS_PER_EVENT = 5;
/** At this many keys the budget is the default one. At another number it is in proportion. */
const [FULL_KEYS, DEFAULT_BUDGET_BYTES] = [100_000_000, 256 << 20];
const AMPLE_BUDGET_BYTES = 8 * 2 ** 30;
const [MAX_MEGABYTES, MIN_SPEED_RATIO] = [1000, 1 / 3];
/** One line in this many repeats a key from anywhere before it. */
const REPEAT_EVERY = 100;
const LINE = '{"id":"0000000000000000"}\n';
const LINES_PER_WRITE = 1 << 16;
const HEX_DIGITS = Buffer.from('0123456789abcdef');

/** One to one, so distinct numbers stay distinct. */
function scramble(number: number): number {
  const first = Math.imul(number ^ (number >>> 16), 0x7feb352d);
  const second = Math.imul(first ^ (first >>> 15), 0x846ca68b);
  return (second ^ (second >>> 16)) >>> 0;
}

function writeHex(bytes: Buffer, at: number, word: number): void {
  for (let digit = 0; digit < 8; digit++) bytes[at + digit] = HEX_DIGITS[(word >>> (4 * digit)) & 15];
}

async function writeKeys(path: string, lineCount: number, pickKey: (line: number) => number): Promise<void> {
  const file = await open(path, 'w');
  const bytes = Buffer.from(LINE.repeat(LINES_PER_WRITE));
  const idAt = LINE.indexOf('0');
  for (let first = 0; first < lineCount; first += LINES_PER_WRITE) {
    const count = Math.min(LINES_PER_WRITE, lineCount - first);
    for (let line = 0; line < count; line++) {
      const word = scramble(pickKey(first + line));
      writeHex(bytes, line * LINE.length + idAt, word);
      writeHex(bytes, line * LINE.length + idAt + 8, scramble(word));
    }
    await file.writeFile(bytes.subarray(0, count * LINE.length));
  }
  // Or the first run's checkpoints would wait behind it.
  await file.sync();
  await file.close();
}

/** Reads what is new in `input`, and checks the totals of all runs so far. */
async function runDedupe(directory: string, memoryBytes: number, keys: number, events: number): Promise<Measurement> {
  const pipeline = {
    name: 'spill',
    source: { type: 'files', path: 'input', format: 'jsonl' },
    schema: { id: 'string' },
    dedupe: { key: 'id' },
    limits: { memory: `${Math.ceil(memoryBytes / 1024)}KB` },
    queries: { total: { sql: 'SELECT count(*) AS kept FROM events' } },
  };
  await writeFile(join(directory, 'pipeline.yaml'), JSON.stringify(pipeline));
  const measured = await measure(directory, [TIDEMARK, 'run', 'pipeline.yaml', '--once', '--out', 'out']);
  const read = async (name: string) => JSON.parse(await readFile(join(directory, 'out', name), 'utf8'));
  const [{ kept }, { duplicates }] = [await read('total.jsonl'), await read('summary.json')];
  if (kept !== keys || duplicates !== events - keys)
    throw new Error(`${kept} events were kept and ${duplicates} dropped, and not ${keys} and ${events - keys}.`);
  return measured;
}

export async function benchSpill({ root, events: size }: Options): Promise<void> {
  const keys = size * KEYS_PER_EVENT;
  const budgetBytes = (DEFAULT_BUDGET_BYTES * keys) / FULL_KEYS;
  const directory = join(root, 'spill');
  console.log(
    `\nDedupe of ${counted(keys)} distinct keys under a budget of ${rounded(budgetBytes / 2 ** 20)} MB, whole process`,
  );
  await rm(directory, { recursive: true, force: true });
  await mkdir(join(directory, 'input'), { recursive: true });
  let events = keys + Math.floor((keys - 1) / (REPEAT_EVERY - 1));
  let next = 0;
  await writeKeys(join(directory, 'input/first.jsonl'), events, (line) =>
    line % REPEAT_EVERY === REPEAT_EVERY - 1 ? scramble(line) % next : next++,
  );
  const rows: Record<string, object> = {};
  const run = async (name: string, memoryBytes: number, newEvents: number): Promise<Measurement> => {
    const measured = await runDedupe(directory, memoryBytes, keys, events);
    const { seconds, peakMegabytes } = measured;
    rows[name] = {
      s: rounded(seconds),
      'M events/s': rounded(newEvents / seconds / 1e6),
      MB: Math.round(peakMegabytes),
    };
    return measured;
  };
  const ample = await run('index in memory', AMPLE_BUDGET_BYTES, events);
  for (const name of ['.tidemark', 'out']) await rm(join(directory, name), { recursive: true });
  const spilled = await run('spilled', budgetBytes, events);
  for (const [name, count, pickKey] of [
    ['restart, and a tenth again in order', Math.ceil(keys / 10), (line: number) => line],
    ['restart, and a fiftieth again at random', Math.ceil(keys / 50), (line: number) => scramble(line) % keys],
  ] as const) {
    await writeKeys(join(directory, `input/again-${count}.jsonl`), count, pickKey);
    events += count;
    await run(name, budgetBytes, count);
  }
  await rm(directory, { recursive: true });
  console.table(rows);
  const [ratio, megabytes] = [ample.seconds / spilled.seconds, Math.round(spilled.peakMegabytes)];
  reportTarget(`the spilled run takes ${megabytes} MB`, `${MAX_MEGABYTES} or less`, megabytes <= MAX_MEGABYTES);
  reportTarget(`it has ${rounded(ratio)} of the speed in memory`, 'a third or more', ratio >= MIN_SPEED_RATIO);
}
