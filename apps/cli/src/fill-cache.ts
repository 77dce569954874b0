// The build's last step. It runs a small pipeline, so that the cache has the functions which most runs begin with.

import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CommandScript } from './command-script.ts';

const PIPELINE = `
name: warm-up
source: { type: files, path: landing, format: jsonl }
schema:
  user_id: { type: string, required: true }
  ms: long
  event_time: timestamp
time: { column: event_time, watermark: 5m }
queries:
  windows:
    sql: |
      SELECT window_start, user_id, count(*) AS views, sum(ms) AS total_ms
      FROM tumble(events, INTERVAL 5 MINUTE) WHERE ms > 0 GROUP BY ALL
    sinks: [{ type: parquet, path: output }]
`;
const EVENT = { user_id: 'ann', ms: 1, event_time: '2025-01-01T00:00:00Z' };

// These may name a real Redis or data directory.
for (const name of Object.keys(process.env)) if (name.startsWith('TIDEMARK_')) delete process.env[name];

const directory = mkdtempSync(join(tmpdir(), 'tidemark-build-'));
try {
  const file = join(directory, 'pipeline.yaml');
  writeFileSync(file, PIPELINE);
  mkdirSync(join(directory, 'landing'));
  writeFileSync(join(directory, 'landing', 'events.jsonl'), `${JSON.stringify(EVENT)}\n`);
  const script = new CommandScript();
  await script.exports.runCommand([...process.argv, 'run', file, '--drain']);
  await script.exports.loadServices();
  script.saveCache();
} finally {
  rmSync(directory, { recursive: true, force: true });
}
