import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';

// Only Linux enforces the limit.
test.runIf(process.platform === 'linux').each([
  [64 << 20, '0'],
  ['unlimited', '10'],
])('under ulimit -v %s, %s optional memories are made, and a module still has room', (limit, count) => {
  const { code } = transformSync(readFileSync(new URL('../src/wasm.ts', import.meta.url)), { loader: 'ts' });
  const input = `${code}
    const held = Array.from({ length: 10 }, () => makeIfAddressesAllow(() => allocatePages(1 << 20)));
    allocatePages(1);
    process.stdout.write(String(held.filter(Boolean).length));`;
  const command = `ulimit -v ${limit} && exec "$0" --input-type=module`;
  const { stdout, stderr } = spawnSync('sh', ['-c', command, process.execPath], { input, encoding: 'utf8' });
  expect(stdout, stderr).toBe(count);
});
