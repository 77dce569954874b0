import { type Release, type Service, toLines } from '../release.ts';

/** Both partitions have some of them. */
const USERS = ['ann', 'bob', 'max'];
const PAGES = ['home', 'cart', 'help', 'news'];
/** HTTP events lie this far ahead, so that the files alone set the watermark. */
const HTTP_SECONDS = 200;

export const at = (seconds: number): string => new Date(Date.UTC(2025, 7, 27, 12) + seconds * 1000).toISOString();

type Event = Record<string, unknown>;

/**
 * Gives the full pipeline its events. `feed.json` lists the files and requests in their order, and `later.jsonl` is
 * the file for a test to add.
 */
export class Feed {
  /** The valid events so far, with repeats. */
  eventCount = 0;
  private readonly arrivals: ({ file: string } | { key: string; events: Event[] })[] = [];
  private readonly firstEvents: Event[];
  private lastId = 0;
  private fileCount = 0;

  constructor(private readonly release: Release) {
    // Eve passes the blocklist's limit at once, and Sam only with the later file.
    this.firstEvents = [...this.burst('eve', 17, 0), ...this.burst('sam', 10, 0)];
  }

  async addFile(): Promise<void> {
    const isFirst = this.fileCount === 0;
    const events = [...(isFirst ? this.firstEvents : [this.firstEvents[20]]), ...this.nextEvents()];
    const file = `input/${this.fileCount}.jsonl`;
    await this.release.write(file, toLines(events) + (isFirst ? '{"id": "no number"}\n' : ''));
    this.arrivals.push({ file });
    this.eventCount += events.length;
  }

  async post(service: Service): Promise<void> {
    const key = `request-${this.arrivals.length}`;
    const events = USERS.map((user, index) => this.event(user, HTTP_SECONDS + index));
    await service.request('/events', events, { 'idempotency-key': key });
    this.arrivals.push({ key, events });
    this.eventCount += events.length;
  }

  async freeze(): Promise<void> {
    const seconds = 10 * this.fileCount;
    const later = [
      ...this.nextEvents(),
      this.firstEvents[21],
      ...this.burst('eve', 1, seconds),
      ...this.burst('sam', 8, seconds),
      ...this.burst('zed', 1, seconds),
      // Late for every window, if the watermark was kept.
      this.event('ann', -100),
      ...USERS.map((user) => this.event(user, HTTP_SECONDS + 3)),
    ];
    await this.release.write('later.jsonl', toLines(later));
    await this.release.write('feed.json', { frozenAtMs: Date.now(), arrivals: this.arrivals });
  }

  /** They overlap the last file's. One is behind the watermark, and so has missed some sliding windows. */
  private nextEvents(): Event[] {
    const seconds = 10 * this.fileCount++;
    const offsets = [...Array.from({ length: 11 }, (_, index) => ((index * 7) % 24) - 12), 11, -27];
    return offsets.map((offset, index) => this.event(USERS[(index + this.fileCount) % 3], seconds + offset));
  }

  private burst(user: string, count: number, seconds: number): Event[] {
    return Array.from({ length: count }, () => ({ ...this.event(user, seconds), page: 'ad' }));
  }

  private event(user: string, seconds: number): Event {
    const id = ++this.lastId;
    return {
      id,
      user,
      page: PAGES[(id + (id >> 3)) % 4],
      n: ((id * 5) % 7) - 2,
      x: id % 6 === 0 ? null : ((id * 13) % 40) / 4,
      price: ((id * 37) % 500) / 100,
      ok: id % 5 < 2,
      ts: at(seconds),
    };
  }
}
