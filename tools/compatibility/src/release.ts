import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdir, rename, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { freePort } from '@tidemark/servers';

const TIMEOUT_MS = 60_000;
const POLL_MS = 50;

/** The default data directory is one that git ignores. */
export const STATE = ['--data-dir', 'state'];

export interface Service {
  /** Calls a route of the pipeline, with a POST if there is a body. */
  request<Reply>(route: string, body?: object, headers?: Record<string, string>): Promise<Reply>;
  stop(signal?: NodeJS.Signals): Promise<void>;
}

export const toLines = (rows: readonly unknown[]): string => rows.map((row) => `${JSON.stringify(row)}\n`).join('');

export async function until(what: string, holds: () => Promise<boolean>): Promise<void> {
  for (const deadlineMs = Date.now() + TIMEOUT_MS; !(await holds()); await sleep(POLL_MS))
    if (Date.now() > deadlineMs) throw new Error(`gave up waiting until ${what}.`);
}

/** A release's command, at work in the folder that becomes a fixture. Its pipeline is named `frozen`. */
export class Release {
  readonly environment: NodeJS.ProcessEnv = { PATH: process.env.PATH };
  private readonly started: { stop(): Promise<void> }[] = [];

  constructor(
    private readonly command: string,
    private readonly directory: string,
  ) {}

  path(name: string): string {
    return join(this.directory, name);
  }

  /** An object is written as JSON, which is YAML too. */
  async write(name: string, content: string | object): Promise<void> {
    const path = this.path(name);
    await mkdir(dirname(path), { recursive: true });
    await writeFile(`${path}.tmp`, typeof content === 'string' ? content : `${JSON.stringify(content, null, 2)}\n`);
    await rename(`${path}.tmp`, path);
  }

  async run(...args: string[]): Promise<string> {
    const options = { cwd: this.directory, env: this.environment };
    return (await promisify(execFile)(process.execPath, [this.command, ...args], options)).stdout;
  }

  async start(...args: string[]): Promise<Service> {
    const port = await freePort();
    const child = spawn(process.execPath, [this.command, ...args, '--port', String(port)], {
      cwd: this.directory,
      env: { ...this.environment, TIDEMARK_LOG_LEVEL: 'error' },
      stdio: ['ignore', 'ignore', 'inherit'],
    });
    const exited = once(child, 'exit');
    const origin = `http://127.0.0.1:${port}`;
    const service = this.own<Service>({
      request: async <Reply>(route: string, body?: object, headers?: Record<string, string>) => {
        const post = body && {
          method: 'POST',
          body: JSON.stringify(body),
          headers: { 'content-type': 'application/json', ...headers },
        };
        const response = await fetch(`${origin}/v1/pipelines/frozen${route}`, post);
        if (!response.ok) throw new Error(`${route} answered ${response.status}: ${await response.text()}`);
        return (await response.json()) as Reply;
      },
      stop: async (signal = 'SIGTERM') => {
        child.kill(signal);
        await exited;
      },
    });
    await until(`${args[0]} is ready`, async () => (await fetch(`${origin}/readyz`).catch(() => {}))?.ok === true);
    return service;
  }

  /** Has `close` stop it. */
  own<Started extends { stop(): Promise<void> }>(started: Started): Started {
    this.started.push(started);
    return started;
  }

  async close(): Promise<void> {
    for (const started of this.started.toReversed()) await started.stop();
  }
}
