import { type ChildProcess, type SpawnOptions, spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { commandOf } from './images.ts';
import { expand } from './objects.ts';
import type { Container, Labels, Probe } from './specs.ts';

const POLL_MS = 100;
const TIMEOUT_MS = 90_000;

export type ProbeName = 'startupProbe' | 'livenessProbe' | 'readinessProbe';

export interface Sandbox {
  /** This machine's port for each of the container's, by name. */
  ports: ReadonlyMap<string, number>;
  /** This machine's folder for each mount path. */
  mounts: ReadonlyMap<string, string>;
  localize(text: string): string;
  options: SpawnOptions & { env: Record<string, string> };
}

export interface Outcome {
  status: number | null;
  output: string;
}

/** One container, as a local process. */
export class LocalPod {
  readonly ended: Promise<Outcome>;
  readonly child: ChildProcess;
  log = '';

  constructor(
    readonly labels: Labels,
    readonly container: Container,
    readonly sandbox: Sandbox,
  ) {
    const words = commandOf(container).map((word) => expand(sandbox.localize(word), sandbox.options.env));
    ({ child: this.child, ended: this.ended } = this.run(words, (text) => {
      this.log += text;
    }));
  }

  get isRunning(): boolean {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  get url(): string {
    return `http://127.0.0.1:${this.sandbox.ports.get('http')}`;
  }

  exec(...words: string[]): Promise<Outcome> {
    return this.run(words.map(this.sandbox.localize)).ended;
  }

  /** As in Kubernetes, a running container passes a probe that it does not have. */
  async passes(name: ProbeName): Promise<boolean> {
    const probe = this.container[name];
    return this.isRunning && (!probe || (await this.probe(probe).catch(() => false)));
  }

  async untilReady(): Promise<this> {
    const deadlineMs = Date.now() + TIMEOUT_MS;
    while (!((await this.passes('startupProbe')) && (await this.passes('readinessProbe')))) {
      if (!this.isRunning || Date.now() > deadlineMs)
        throw new Error(`${this.container.name} did not become ready:\n${this.log}`);
      await sleep(POLL_MS);
    }
    return this;
  }

  /** Postgres's image has SIGINT as its stop signal. */
  stop(signal: NodeJS.Signals = this.container.name === 'postgres' ? 'SIGINT' : 'SIGTERM'): Promise<Outcome> {
    this.child.kill(signal);
    return this.ended;
  }

  private async probe({ httpGet, tcpSocket, exec }: Probe): Promise<boolean> {
    if (exec) return (await this.exec(...exec.command)).status === 0;
    const port = this.sandbox.ports.get(httpGet?.port ?? tcpSocket?.port ?? '') ?? Number.NaN;
    if (httpGet) return (await fetch(`http://127.0.0.1:${port}${httpGet.path}`)).ok;
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.destroy();
    return true;
  }

  private run([command, ...args]: string[], hear?: (text: string) => void): Pick<LocalPod, 'child' | 'ended'> {
    const child = spawn(command, args, { ...this.sandbox.options, stdio: ['ignore', 'pipe', 'pipe'] });
    let output = '';
    const add = (text: Buffer | Error): void => {
      output += text;
      hear?.(String(text));
    };
    child.on('error', add);
    for (const stream of [child.stdout, child.stderr]) stream?.on('data', add);
    return { child, ended: new Promise((resolve) => child.on('close', (status) => resolve({ status, output }))) };
  }
}
