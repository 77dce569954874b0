// Runs `npm ci` unless node_modules was installed after the lock file last changed.
import { spawnSync } from 'node:child_process';
import { statSync } from 'node:fs';

const [major, minor] = process.versions.node.split('.').map(Number);
if (major < 20 || (major === 20 && minor < 19)) {
  console.error(`Tidemark needs Node 20.19 or later, and this is ${process.version}.`);
  process.exit(1);
}

const installed = statSync('node_modules/.package-lock.json', { throwIfNoEntry: false });
if (!installed || installed.mtimeMs < statSync('package-lock.json').mtimeMs) {
  // No dependency needs its install script: native code arrives as prebuilt packages.
  const { status } = spawnSync('npm ci --include=dev --ignore-scripts --no-audit --no-fund --loglevel=warn', {
    stdio: 'inherit',
    shell: true,
  });
  process.exit(status ?? 1);
}
