// The forms that only many values bring about: a dense HyperLogLog, a top-k sketch with Count-Min cells, a coarsened
// histogram, and a journal that holds a whole Bloom filter and then a change to it.

import { rm } from 'node:fs/promises';
import { type Release, STATE, toLines } from '../release.ts';
import { at } from './feed.ts';

/** The events have the ids from 0 up to the last of these. */
const RUNS = [
  [0, 4500],
  [4500, 4600],
];

export async function freezeLargeSketches(release: Release): Promise<void> {
  const sql = `SELECT window_start, count(*) AS events, approx_count_distinct(id) AS ids, approx_quantile(id, 0.5) AS median,
    approx_top_k(CASE WHEN id < 900 THEN -1 WHEN id < 1500 THEN -2 ELSE id END, 2) AS top
    FROM tumble(events, INTERVAL 1 MINUTE) GROUP BY ALL`;
  await release.write('pipeline.yaml', {
    name: 'frozen',
    source: { type: 'files', path: 'input' },
    schema: { id: 'long', ts: 'timestamp' },
    time: { column: 'ts' },
    dedupe: { key: 'id', within: '1h', method: 'bloom', false_positive_rate: '0.0001%' },
    queries: { sketches: { sql } },
  });
  for (const [from, to] of RUNS) {
    const events = Array.from({ length: to - from }, (_, index) => ({ id: from + index, ts: at(0) }));
    await release.write(`input/${from}.jsonl`, toLines(events));
    await release.run('run', 'pipeline.yaml', '--once', ...STATE);
  }
  await rm(release.path('input'), { recursive: true });
}
