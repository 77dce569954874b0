// A data directory that initdb makes once, and that each server then starts from a copy of.

import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chownSync, existsSync, mkdtempSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export const POSTGRES_PASSWORD = 'pg-secret-4417';

const INITDB_ARGS = '-D data -U tester --pwfile=password --auth=scram-sha-256 --encoding=UTF8 --no-sync'.split(' ');

export interface PostgresHome {
  cwd: string;
  env: NodeJS.ProcessEnv;
  uid?: number;
  gid?: number;
}

/** PostgreSQL refuses to run as root. */
function unprivileged(): { uid: number; gid: number } | undefined {
  const idOf = (flag: string): number => Number(execFileSync('id', [flag, 'nobody']));
  return process.getuid?.() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
}

function makeHome(): PostgresHome {
  const cwd = mkdtempSync(join(tmpdir(), 'tidemark-postgres-'));
  const user = unprivileged();
  if (user) chownSync(cwd, user.uid, user.gid);
  return { ...user, cwd, env: { ...process.env, LC_ALL: 'C', TZ: 'UTC' } };
}

/** It is in the temporary directory, since the server's user may not be able to enter the checkout. */
function ensureTemplate(programs: string): string {
  const initdb = join(programs, 'initdb');
  // With the day in its name, no template is used after a cleaner of old temporary files has been at it.
  const day = new Date().toISOString().slice(0, 10);
  const key = JSON.stringify([initdb, statSync(initdb).mtimeMs, INITDB_ARGS, POSTGRES_PASSWORD, process.getuid?.()]);
  const digest = createHash('sha256').update(key).digest('hex').slice(0, 12);
  const template = join(tmpdir(), `tidemark-postgres-template-${day}-${digest}`);
  if (existsSync(template)) return template;
  const draft = makeHome();
  try {
    writeFileSync(join(draft.cwd, 'password'), POSTGRES_PASSWORD, { mode: 0o644 });
    execFileSync(initdb, INITDB_ARGS, { ...draft, stdio: 'pipe' });
    renameSync(draft.cwd, template);
  } catch (error) {
    rmSync(draft.cwd, { recursive: true, force: true });
    // Another test process may have been first.
    if (!existsSync(template)) throw error;
  }
  return template;
}

/** A new folder with an empty database in `data`, as the options with which to run PostgreSQL's programs there. */
export function copyTemplate(programs: string): PostgresHome {
  const home = makeHome();
  execFileSync('cp', ['-Rp', join(ensureTemplate(programs), 'data'), 'data'], { ...home, stdio: 'pipe' });
  return home;
}
