// Installs the working tree in both ways, side by side, into empty folders outside the checkout.
import { cpSync, existsSync, mkdirSync, mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { TestProject } from 'vitest/node';
import { ROOT, run } from './run.ts';

declare module 'vitest' {
  interface ProvidedContext {
    folders: { clone: string; tarball: string; git: string };
  }
}

const COMPILED = '.cache/assembly';

/** A repository of the files as they are now, so that uncommitted changes are tested too. */
async function snapshot(folder: string): Promise<void> {
  const { stdout } = await run(ROOT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of stdout.split('\0'))
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(folder, file));
  await run(folder, 'git', 'init', '--quiet');
  await run(folder, 'git', 'add', '.');
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgsign=false'];
  await run(folder, 'git', ...settings.flatMap((setting) => ['-c', setting]), 'commit', '--quiet', '-m', 'Snapshot');
}

async function install(folder: string, spec: string): Promise<void> {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "type": "module" }');
  await run(folder, 'npm', 'install', spec);
}

export default async function setup(project: TestProject): Promise<() => void> {
  const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'tidemark-install-')));
  const remove = () => rmSync(scratch, { recursive: true, force: true });
  const [origin, clone, tarball, git] = ['origin', 'clone', 'tarball', 'git'].map((name) => join(scratch, name));
  const fromTarball = async () => {
    await run(scratch, 'git', 'clone', '--quiet', origin, clone);
    // The install from git compiles the WebAssembly afresh, and once is enough.
    if (existsSync(join(ROOT, COMPILED))) cpSync(join(ROOT, COMPILED), join(clone, COMPILED), { recursive: true });
    const { stdout } = await run(clone, 'npm', 'pack', '--silent');
    await install(tarball, join(clone, stdout.trim()));
  };
  try {
    await snapshot(origin);
    // Both must end before their folders can be removed.
    for (const outcome of await Promise.allSettled([fromTarball(), install(git, `git+${pathToFileURL(origin)}`)]))
      if (outcome.status === 'rejected') throw outcome.reason;
  } catch (error) {
    remove();
    throw error;
  }
  project.provide('folders', { clone, tarball, git });
  return remove;
}
