// Compiling the bundle would be a third of a command's start, so the build keeps V8's compiled code beside it.

import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { Script } from 'node:vm';
import { importUrl } from '@tidemark/loader/import-url';

const SCRIPT_URL = new URL('./command.js', import.meta.url);
const SCRIPT_PATH = fileURLToPath(SCRIPT_URL);
const CACHE_PATH = `${SCRIPT_PATH}.cache`;

/** The bundle of `command.ts`. V8 passes over a cache from another version or other flags, and compiles as usual. */
export class CommandScript {
  private readonly script = new Script(readFileSync(SCRIPT_PATH, 'latin1'), {
    filename: SCRIPT_PATH,
    cachedData: existsSync(CACHE_PATH) ? readFileSync(CACHE_PATH) : undefined,
  });

  run(argv: readonly string[]): Promise<void> {
    const load = this.script.runInThisContext();
    const command: typeof import('./command.ts') = load(createRequire(SCRIPT_URL), SCRIPT_URL.href, importUrl);
    return command.runCommand(argv);
  }

  /** Keeps the code of every function that has run so far. */
  saveCache(): void {
    writeFileSync(`${CACHE_PATH}.tmp`, this.script.createCachedData());
    renameSync(`${CACHE_PATH}.tmp`, CACHE_PATH);
  }
}
