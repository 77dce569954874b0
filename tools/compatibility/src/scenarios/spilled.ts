// State on disk under a tiny budget: dedupe's spilled indexes, groups with and without owners, and live rows.

import { rm } from 'node:fs/promises';
import { type Release, STATE, toLines } from '../release.ts';
import { at } from './feed.ts';

/** The events have the ids from 0 up to 600, in order, and each user has two that are 300 apart. */
const [FILES, EVENTS_PER_FILE, USERS] = [6, 100, 300];

export async function freezeSpilled(release: Release): Promise<void> {
  const sql = 'SELECT who, count(*) AS n, count(DISTINCT id) AS ids, max(id) AS last FROM events GROUP BY who';
  await release.write('pipeline.yaml', {
    name: 'frozen',
    source: { type: 'files', path: 'input', max_files_per_trigger: 1 },
    schema: { id: 'long', who: 'string', ts: 'timestamp' },
    time: { column: 'ts', watermark: '1h' },
    dedupe: { key: ['id', 'who'], within: '1m', clock: 'event' },
    limits: { memory: '16KB' },
    queries: { totals: { sql } },
  });
  for (let file = 0; file < FILES; file++) {
    const ids = Array.from({ length: EVENTS_PER_FILE }, (_, index) => file * EVENTS_PER_FILE + index);
    await release.write(
      `input/${file}.jsonl`,
      toLines(ids.map((id) => ({ id, who: `user ${id % USERS}`, ts: at(id) }))),
    );
  }
  await release.run('run', 'pipeline.yaml', '--once', ...STATE);
  await rm(release.path('input'), { recursive: true });
}
