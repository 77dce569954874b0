import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { transformSync } from 'esbuild';
import { expect, test } from 'vitest';

test.runIf(process.platform === 'linux')('under a limit on addresses, lasting arrays leave room for a module', () => {
  const { code } = transformSync(readFileSync(new URL('../src/frames/room.ts', import.meta.url)), { loader: 'ts' });
  const input = `${code}
    const held = Array.from({ length: 10 }, () => allocateLasting(1 << 20));
    new WebAssembly.Memory({ initial: 1 });
    process.stdout.write(String(held.length));`;
  const command = `ulimit -v ${64 << 20} && exec "$0" --input-type=module`;
  const { stdout, stderr } = spawnSync('sh', ['-c', command, process.execPath], { input, encoding: 'utf8' });
  expect(stdout, stderr).toBe('10');
});
