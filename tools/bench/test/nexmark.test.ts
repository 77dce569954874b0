import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { Answer } from '../src/nexmark/answer.ts';
import { listFiles, type NexmarkInput, prepareNexmarkInput } from '../src/nexmark/input.ts';
import { QUERIES } from '../src/nexmark/queries/index.ts';
import { inBothDialects, type Query } from '../src/nexmark/queries/query.ts';
import { STREAM_NAMES, type Stream, WATERMARK_SECONDS } from '../src/nexmark/streams.ts';

/** Six seconds, which is longer than the watermark's delay. */
const SIZE = { files: 3, eventsPerFile: 20_000 };
const root = mkdtempSync(join(tmpdir(), 'tidemark-nexmark-test-'));
let input: NexmarkInput;
beforeAll(async () => {
  input = await prepareNexmarkInput(root, SIZE);
});
afterAll(() => rmSync(root, { recursive: true }));

const readStream = (from: NexmarkInput, stream: Stream): string =>
  listFiles(from, stream)
    .map((file) => readFileSync(file, 'utf8'))
    .join('');
const readLines = (stream: Stream): string[] => readStream(input, stream).trim().split('\n');

describe('the generator', () => {
  test('writes the same bytes every time', async () => {
    const again = await prepareNexmarkInput(join(root, 'again'), SIZE);
    for (const stream of STREAM_NAMES) expect(readStream(again, stream) === readStream(input, stream)).toBe(true);
  });

  test('mixes people, auctions and bids as 1 to 3 to 46', () => {
    expect(STREAM_NAMES.map((stream) => readLines(stream).length)).toEqual([1200, 3600, 55_200]);
  });

  test.each(STREAM_NAMES)('puts %s out of order, but never behind the watermark', (stream) => {
    let [latestMs, longestDelayMs] = [0, 0];
    for (const line of readLines(stream)) {
      const timeMs = Date.parse(JSON.parse(line).date_time);
      latestMs = Math.max(latestMs, timeMs);
      longestDelayMs = Math.max(longestDelayMs, latestMs - timeMs);
    }
    expect(longestDelayMs).toBeGreaterThan(1000);
    expect(longestDelayMs).toBeLessThan(WATERMARK_SECONDS * 1000);
  });
});

test('the queries are q0 to q22', () => {
  expect(QUERIES.map(({ name }) => name)).toEqual(Array.from({ length: 23 }, (_, number) => `q${number}`));
});

describe('the check', () => {
  const APPENDING: Query = {
    name: 'q',
    title: 'Two rows',
    streams: [],
    columns: { id: 'long', price: 'long' },
    ...inBothDialects('FROM (VALUES (1, 10), (2, 20)) AS bids(id, price)'),
  };
  const UPDATING = { ...APPENDING, key: ['id'] };
  const row = (id: number, price: number) => ({ id, price });
  const upsert = (id: number, price: number) => ({ id, price, _op: 'upsert' });
  const remove = (id: number) => ({ id, _op: 'delete' });

  /** Each line has a file to itself, so that the order of files counts. Their numbers pass from one digit to two. */
  async function check(query: Query, lines: object[]): Promise<void> {
    const output = mkdtempSync(join(root, 'output-'));
    for (const [index, line] of lines.entries())
      writeFileSync(join(output, `${index + 8}.jsonl`), JSON.stringify(line));
    const answer = await Answer.compute(query, input);
    await answer.check('it', output).finally(() => answer.close());
  }

  test.each([
    ['rows in any order', APPENDING, [row(2, 20), row(1, 10)]],
    ['upserts', UPDATING, [upsert(1, 5), upsert(3, 5), upsert(2, 20), upsert(1, 10), remove(3)]],
  ])('takes %s', async (_, query, lines) => {
    await expect(check(query, lines)).resolves.toBeUndefined();
  });

  test.each([
    ['no output', APPENDING, [], 'has no rows'],
    ['a missing row', APPENDING, [row(1, 10)], 'lacks the row {"id":"2","price":"20"}'],
    ['a repeated row', APPENDING, [row(1, 10), row(2, 20), row(2, 20)], 'has the extra row'],
    ['a wrong value', APPENDING, [row(1, 10), row(2, 21)], ''],
    ['a right row that is then replaced', UPDATING, [upsert(1, 10), upsert(2, 20), upsert(1, 5)], ''],
    ['a right row that is then deleted', UPDATING, [upsert(1, 10), upsert(2, 20), remove(1)], 'lacks'],
  ])('refuses %s', async (_, query, lines, fault) => {
    await expect(check(query, lines)).rejects.toThrow(`The result of q on it ${fault}`);
  });
});
