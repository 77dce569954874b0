// Preloaded into each measured process, to report what the whole process used, its threads included.

import { appendFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const path = process.env.BENCH_USAGE_FILE;
if (isMainThread && path)
  process.on('exit', () => appendFileSync(path, `${JSON.stringify(process.resourceUsage())}\n`));
