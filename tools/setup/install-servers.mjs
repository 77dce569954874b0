// Installs the real servers that tests start, with the system's package manager, if they are missing.
import { spawnSync } from 'node:child_process';

/** @type {(command: string) => boolean} */
const exists = (command) => spawnSync(command, ['--version'], { stdio: 'ignore' }).status === 0;

/** Package managers, with the arguments of each call that installs Redis. */
const RECIPES = [
  { manager: 'apt-get', needsRoot: true, calls: [['update'], ['install', '-y', 'redis-server']] },
  { manager: 'dnf', needsRoot: true, calls: [['install', '-y', 'redis']] },
  { manager: 'apk', needsRoot: true, calls: [['add', 'redis']] },
  { manager: 'brew', needsRoot: false, calls: [['install', 'redis']] },
];

if (!exists('redis-server')) {
  const recipe = RECIPES.find(({ manager }) => exists(manager));
  if (recipe) {
    console.error(`The tests need redis-server; installing it with ${recipe.manager}.`);
    const sudo = recipe.needsRoot && process.getuid?.() !== 0 ? ['sudo'] : [];
    for (const call of recipe.calls) {
      const [command, ...rest] = [...sudo, recipe.manager, ...call];
      spawnSync(command, rest, { stdio: 'inherit', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } });
    }
  }
  if (!exists('redis-server')) {
    console.error('Could not install redis-server. Install Redis 7.0 or later, put it on PATH, and try again.');
    process.exit(1);
  }
}
