// Installs the real servers that tests start, with the system's package manager, if they are missing.
import { spawnSync } from 'node:child_process';
import { exists, postgresPrograms } from './find-programs.mjs';

/** Each package manager, how it installs, and its name for each thing that the tests need. */
const MANAGERS = [
  { name: 'apt-get', first: ['update'], install: ['install', '-y'], redis: ['redis-server'], postgres: ['postgresql'] },
  { name: 'dnf', install: ['install', '-y'], redis: ['redis'], postgres: ['postgresql-server'] },
  { name: 'apk', install: ['add'], redis: ['redis'], postgres: ['postgresql'] },
  { name: 'brew', install: ['install'], redis: ['redis'], postgres: ['postgresql'] },
];

function missing() {
  return {
    redis: !exists('redis-server'),
    postgres: postgresPrograms() === undefined,
    openssl: !exists('openssl', 'version'),
  };
}

const lacks = missing();
const manager = Object.values(lacks).includes(true) ? MANAGERS.find(({ name }) => exists(name)) : undefined;
if (manager) {
  const packages = [
    ...(lacks.redis ? manager.redis : []),
    ...(lacks.postgres ? manager.postgres : []),
    ...(lacks.openssl ? ['openssl'] : []),
  ];
  console.error(`The tests need ${packages.join(', ')}; installing with ${manager.name}.`);
  const sudo = manager.name !== 'brew' && process.getuid?.() !== 0 ? ['sudo'] : [];
  for (const call of [...(manager.first ? [manager.first] : []), [...manager.install, ...packages]]) {
    const [command, ...rest] = [...sudo, manager.name, ...call];
    spawnSync(command, rest, { stdio: 'inherit', env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' } });
  }
}
const stillMissing = Object.entries(missing()).flatMap(([name, isMissing]) => (isMissing ? [name] : []));
if (stillMissing.length > 0) {
  console.error(
    `Could not install ${stillMissing.join(', ')}. The tests need Redis 7.0 or later, PostgreSQL and OpenSSL on PATH.`,
  );
  process.exit(1);
}
