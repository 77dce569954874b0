import { createReadStream, existsSync } from 'node:fs';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type { SizingJob } from './jobs.ts';

const POLL_MS = 20;
const TIMEOUT_MS = 120_000;

/** Follows a sink's file, and counts the events that its rows stand for. */
export class ResultTally {
  private readonly byKey = new Map<string, number>();
  private total = 0;
  private readBytes = 0;

  constructor(
    private readonly path: string,
    private readonly job: SizingJob,
  ) {}

  /** The last event may lie in a window that is still open. */
  async untilCounted(events: number): Promise<void> {
    const deadlineMs = Date.now() + TIMEOUT_MS;
    for (; this.total < events - 1 && Date.now() < deadlineMs; await sleep(POLL_MS)) await this.readNewRows();
    if (this.total < events - 1 || this.total > events)
      throw new Error(`${events} events were sent, and the results count ${this.total}.`);
  }

  private async readNewRows(): Promise<void> {
    if (!existsSync(this.path)) return;
    const bytes = await buffer(createReadStream(this.path, { start: this.readBytes }));
    const end = bytes.lastIndexOf('\n') + 1;
    for (const line of bytes.toString('utf8', 0, end).split('\n').filter(Boolean)) {
      const { count, key } = this.job.weigh(JSON.parse(line));
      this.total += count - (key === undefined ? 0 : (this.byKey.get(key) ?? 0));
      if (key !== undefined) this.byKey.set(key, count);
    }
    this.readBytes += end;
  }
}
