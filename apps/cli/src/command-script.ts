// Compiling the bundle would be a third of a command's start, so the build keeps V8's compiled code beside it.

import { createHash } from 'node:crypto';
import { existsSync, readFileSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { importUrl } from '@tidemark/loader/import-url';

const SCRIPT_URL = new URL('./command.js', import.meta.url);
const SCRIPT_PATH = fileURLToPath(SCRIPT_URL);
/** V8 would take code from another build of Node that has the same V8, and crash. So the file is named for the build. */
const NODE_BUILD = JSON.stringify([
  process.versions,
  process.config,
  process.platform,
  statSync(process.execPath, { throwIfNoEntry: false })?.size,
]);
const CACHE_PATH = `${SCRIPT_PATH}.${createHash('sha256').update(NODE_BUILD).digest('hex').slice(0, 16)}.cache`;

/** The bundle of `command.ts`. Without a cache for this Node and its V8 flags, it is compiled as usual. */
export class CommandScript {
  private readonly script = new Script(readFileSync(SCRIPT_PATH, 'latin1'), {
    filename: SCRIPT_PATH,
    cachedData: existsSync(CACHE_PATH) ? readFileSync(CACHE_PATH) : undefined,
  });

  readonly exports: typeof import('./command.ts') = this.script.runInThisContext()(
    createRequire(SCRIPT_URL),
    SCRIPT_URL.href,
    importUrl,
  );

  /** Keeps the code of every function that has run so far. */
  saveCache(): void {
    writeFileSync(`${CACHE_PATH}.tmp`, this.script.createCachedData());
    renameSync(`${CACHE_PATH}.tmp`, CACHE_PATH);
  }
}
