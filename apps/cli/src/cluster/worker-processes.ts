import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { RunError } from '@tidemark/common';
import type { ClusterFlags } from '../options/shared-options.ts';

const RESTART_DELAY_MS = 200;
const MAX_FAILED_STARTS = 3;

/** The workers of `run --redis`. One that dies is started again, and each ends when this process does. */
export class WorkerProcesses {
  private readonly children = new Set<ChildProcess>();
  private failedStarts = 0;
  private isStopping = false;

  constructor(
    private readonly file: string,
    private readonly flags: ClusterFlags,
    /** Hears the errors that a worker logs. It goes on trying. */
    private readonly onComplaint: (message: string) => void,
    private readonly onFailure: (error: unknown) => void,
  ) {}

  start(count: number): void {
    for (let index = 0; index < count && !this.isStopping; index++) this.startOne();
  }

  async stop(): Promise<void> {
    this.isStopping = true;
    await Promise.all([...this.children].map((child) => (child.kill('SIGTERM') ? once(child, 'exit') : undefined)));
  }

  private hear(line: string): void {
    const logged = /^\{.*\}$/.test(line) ? JSON.parse(line).msg : undefined;
    if (logged === undefined) process.stderr.write(`${line}\n`);
    else this.onComplaint(`a worker failed: ${logged}`);
  }

  private startOne(): void {
    const { redis, namespace, dataDir, checkpointDir, leaseTtl } = this.flags;
    const passed = {
      '--namespace': namespace,
      '--data-dir': dataDir,
      '--checkpoint-dir': checkpointDir,
      '--lease-ttl': leaseTtl && `${leaseTtl}ms`,
    };
    const args = Object.entries(passed).flatMap(([flag, value]) => (value ? [`${flag}=${value}`] : []));
    // The URL may hold a password, so it stays off the command line.
    const env = { ...process.env, TIDEMARK_REDIS_URL: redis };
    const child = fork(process.argv[1], ['worker', ...args, '--no-port', '--log-level=error', '--', this.file], {
      env,
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    if (child.stderr) createInterface(child.stderr).on('line', (line) => this.hear(line));
    this.children.add(child);
    child.on('exit', (status) => {
      this.children.delete(child);
      if (this.isStopping) return;
      if (status && ++this.failedStarts >= MAX_FAILED_STARTS)
        this.onFailure(new RunError('the workers keep failing.', 'Their messages above say why.'));
      else setTimeout(() => this.start(1), RESTART_DELAY_MS).unref();
    });
  }
}
