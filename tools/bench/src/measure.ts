import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFile, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

export const TIDEMARK = fileURLToPath(new URL('../../../apps/cli/bin/tidemark.js', import.meta.url));

export interface Measurement {
  seconds: number;
  cpuSeconds: number;
  /** In millions of bytes. */
  peakMegabytes: number;
  stdout: string;
}

/** Runs a Node program to its end, and measures it and the Node processes that it starts, from spawn to exit. */
export async function measure(cwd: string, args: readonly string[]): Promise<Measurement> {
  const usageFile = join(cwd, 'usage.jsonl');
  await rm(usageFile, { force: true });
  const env = {
    ...process.env,
    BENCH_USAGE_FILE: usageFile,
    NODE_OPTIONS: `--import=${new URL('report-usage.js', import.meta.url)}`,
  };
  const startedMs = performance.now();
  const child = spawn(process.execPath, args, { cwd, env, stdio: ['ignore', 'pipe', 'pipe'] });
  const [stdout, stderr, [status]] = await Promise.all([text(child.stdout), text(child.stderr), once(child, 'exit')]);
  const seconds = (performance.now() - startedMs) / 1000;
  if (status !== 0) throw new Error(`${args.join(' ')} exited with ${status}:\n${stderr}`);
  const usages = (await readFile(usageFile, 'utf8'))
    .trim()
    .split('\n')
    .map((line): NodeJS.ResourceUsage => JSON.parse(line));
  const sum = (part: (usage: NodeJS.ResourceUsage) => number): number =>
    usages.reduce((total, usage) => total + part(usage), 0);
  return {
    seconds,
    cpuSeconds: sum((usage) => usage.userCPUTime + usage.systemCPUTime) / 1e6,
    peakMegabytes: sum((usage) => usage.maxRSS * 1024) / 1e6,
    stdout,
  };
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
