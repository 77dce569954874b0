import { codeOf, type Log } from '@tidemark/common';
import type { Screen } from '@tidemark/sinks';

const CLEAR_LINE = '\r\u001b[K';

/** Results on stdout and all else on stderr, with a status line that stays below both. */
export class Terminal implements Screen {
  readonly isTerminal = process.stdout.isTTY === true;
  /** Aborts when stdout's reader has gone, as `head` does. */
  readonly readerGone = new AbortController();
  readonly log: Log = {
    info: (message) => this.note(message),
    warn: (message) => this.note(message),
    error: (message) => this.note(message),
  };
  private status = '';

  constructor() {
    // A failed write is reported to its own callback.
    process.stdout.on('error', () => {});
    process.stderr.on('error', () => {});
  }

  get showsStatus(): boolean {
    return process.stderr.isTTY === true && process.env.TERM !== 'dumb';
  }

  write(text: string): Promise<void> {
    if (this.readerGone.signal.aborted) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const done = (error?: Error | null): void => {
        if (codeOf(error) === 'EPIPE') this.readerGone.abort();
        if (error && !this.readerGone.signal.aborted) reject(error);
        else resolve();
      };
      this.aboveStatus(() => process.stdout.write(text, done));
    });
  }

  print(lines: readonly string[]): Promise<void> {
    return this.write(`${lines.join('\n')}\n`);
  }

  note(message: string): void {
    this.aboveStatus(() => process.stderr.write(`${message}\n`));
  }

  /** An empty status removes the line. */
  setStatus(status: string): void {
    if (!this.showsStatus) return;
    this.status = status.slice(0, (process.stderr.columns || 80) - 1);
    process.stderr.write(CLEAR_LINE + this.status);
  }

  private aboveStatus(write: () => void): void {
    if (this.status) process.stderr.write(CLEAR_LINE);
    write();
    if (this.status) process.stderr.write(this.status);
  }
}
