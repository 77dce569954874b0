import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));

export const toLines = (rows) => rows.map((row) => `${JSON.stringify(row)}\n`).join('');
export const fromLines = (text) =>
  text
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
export const sorted = (rows) => rows.toSorted((a, b) => (JSON.stringify(a) < JSON.stringify(b) ? -1 : 1));

/** The time that many seconds after noon on a fixed day. */
export const at = (seconds) => new Date(Date.UTC(2025, 7, 27, 12) + seconds * 1000).toISOString();

/** A Node process that is ended, at the latest, with the test. */
export function startNode(args, options = {}) {
  // Tests reach only their own servers, and reading the host's certificates would add a tenth of a second to each start.
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined, ...options.env };
  const child = spawn(process.execPath, args, { ...options, env });
  const running = { child, stdout: '', stderr: '', status: undefined };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      running[stream] += text;
    });
  }
  child.stdin.on('error', () => {});
  const exited = once(child, 'close').then(([status, signal]) => Object.assign(running, { status: status ?? signal }));
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => void (await stop('SIGKILL')));
  return Object.assign(running, { exited, stop });
}

/** A user's folder, removed when the test ends. */
export class Project {
  directory = mkdtempSync(join(tmpdir(), 'tidemark-test-'));

  constructor(files = {}) {
    onTestFinished(() => rmSync(this.directory, { recursive: true, force: true, maxRetries: 5 }));
    for (const [name, content] of Object.entries(files)) this.write(name, content);
  }

  path(name) {
    return join(this.directory, name);
  }

  /** An array is written as JSON lines, and an object as JSON, which is YAML too. */
  write(name, content) {
    const isRaw = typeof content === 'string' || content instanceof Uint8Array;
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(
      this.path(`${name}.tmp`),
      isRaw ? content : Array.isArray(content) ? toLines(content) : JSON.stringify(content, null, 2),
    );
    renameSync(this.path(`${name}.tmp`), this.path(name));
  }

  read(name) {
    return readFileSync(this.path(name), 'utf8');
  }

  rows(name) {
    return fromLines(this.read(name));
  }

  remove(name) {
    rmSync(this.path(name), { recursive: true });
  }

  /** The paths below a folder that end with `suffix`, from the project's root. */
  files(folder, suffix = '') {
    try {
      const names = readdirSync(this.path(folder), { recursive: true });
      return names
        .filter((name) => name.endsWith(suffix))
        .map((name) => join(folder, name))
        .sort();
    } catch (error) {
      if (error.code === 'ENOENT') return [];
      throw error;
    }
  }

  start(args, env = {}) {
    return startNode([join(ROOT, 'apps/cli/bin/tidemark.js'), ...args], {
      cwd: this.directory,
      env,
    });
  }

  /** Runs the built command to its end, whatever its status. */
  attempt(...args) {
    const running = this.start(args);
    running.child.stdin.end();
    return running.exited;
  }

  async tidemark(...args) {
    const result = await this.attempt(...args);
    if (result.status !== 0)
      throw new Error(`tidemark ${args.join(' ')} ended with ${result.status}:\n${result.stderr}${result.stdout}`);
    return result;
  }
}
