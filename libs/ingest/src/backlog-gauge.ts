import type { EventLog } from '@tidemark/store';

const REFRESH_MS = 100;

/** The size of the log's backlog, asked of the store only now and then. */
export class BacklogGauge {
  private reading?: Promise<number>;
  private readAtMs = 0;
  private addedBytes = 0;

  constructor(
    private readonly log: EventLog,
    private readonly now: () => number,
  ) {}

  /** Counts bytes that were appended since the last reading. */
  add(sizeBytes: number): void {
    this.addedBytes += sizeBytes;
  }

  /** An estimate near the limit is checked against the store. */
  async isOver(limitBytes: number): Promise<boolean> {
    const isFresh = this.reading && Math.abs(this.now() - this.readAtMs) < REFRESH_MS;
    const last = isFresh ? await this.reading?.catch(() => undefined) : undefined;
    if (last !== undefined && (last >= limitBytes || last + this.addedBytes < limitBytes)) return last >= limitBytes;
    this.readAtMs = this.now();
    this.addedBytes = 0;
    this.reading = this.log.logs().then((logs) => logs.reduce((size, { backlogBytes }) => size + backlogBytes, 0));
    return (await this.reading) >= limitBytes;
  }
}
