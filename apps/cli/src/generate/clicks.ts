import { seededRandom, zipfSampler } from './random.ts';

export interface ClickOptions {
  seed: number;
  startMs: number;
  /** Events in each second of event time. */
  rate: number;
  users: number;
  pages: number;
  skew: number;
  /** The share of events whose time is `lateBy` milliseconds in the past. */
  late: number;
  lateBy: number;
  format: 'jsonl' | 'csv';
}

/** An endless, repeatable sequence of clicks. */
export class ClickGenerator {
  readonly header: string;
  private readonly random: () => number;
  private readonly pickPage: () => number;
  private readonly secondTexts = new Map<number, string>();
  private index = 0;

  constructor(private readonly options: ClickOptions) {
    this.header = options.format === 'csv' ? 'user_id,page_id,event_time\n' : '';
    this.random = seededRandom(options.seed);
    this.pickPage = zipfSampler(options.pages, options.skew, this.random);
  }

  nextLines(count: number): string {
    const { startMs, rate, users, late, lateBy, format } = this.options;
    let lines = '';
    for (const end = this.index + count; this.index < end; this.index++) {
      const user = Math.floor(this.random() * users);
      const page = this.pickPage();
      const time = this.timeText(
        startMs + Math.floor((this.index * 1000) / rate) - (this.random() < late ? lateBy : 0),
      );
      lines +=
        format === 'csv'
          ? `u${user},/p/${page},${time}\n`
          : `{"user_id":"u${user}","page_id":"/p/${page}","event_time":"${time}"}\n`;
    }
    this.secondTexts.clear();
    return lines;
  }

  /** Formatting a date costs more than the rest of a line, so each second is formatted once. */
  private timeText(ms: number): string {
    const second = Math.floor(ms / 1000);
    let text = this.secondTexts.get(second);
    if (text === undefined) {
      text = new Date(second * 1000).toISOString().slice(0, -4);
      this.secondTexts.set(second, text);
    }
    return `${text}${String(ms - second * 1000).padStart(3, '0')}Z`;
  }
}
