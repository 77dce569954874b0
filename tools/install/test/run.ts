import { execFile } from 'node:child_process';
import { delimiter } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

const HANG_MS = 600_000;
/** What `npm run` and git hooks add, which would lead a command back to this checkout. */
const OF_CHECKOUT =
  /^(npm_(package_|lifecycle_|command|config_local_prefix)|INIT_CWD|NODE_(ENV|PATH)|GIT_(DIR|INDEX_FILE|WORK_TREE))/;

const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !OF_CHECKOUT.test(name))),
  PATH: (process.env.PATH ?? '')
    .split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

/** Runs a command as a user would in that folder. It rejects unless the command exits by itself, with 0. */
export function run(cwd: string, command: string, ...args: string[]): Promise<{ stdout: string; stderr: string }> {
  return promisify(execFile)(command, args, { cwd, env, timeout: HANG_MS, maxBuffer: 64 << 20 });
}
