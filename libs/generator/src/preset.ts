/** The flags that shape events, under the names that the option parser gives them. */
export interface Settings {
  seed: number;
  count: number;
  /** Milliseconds of event time. */
  duration: number;
  /** Events in each second of event time. */
  rate: number;
  /** The first event time, in milliseconds since 1970. */
  start: number;
  /** The share of events whose time is `lateBy` milliseconds in the past. */
  late: number;
  lateBy: number;
  users: number;
  pages: number;
  skew: number;
  format: 'jsonl' | 'csv';
}

/** A repeatable sequence of events. */
export interface Events {
  /** The extension of its files. */
  extension: string;
  /** What opens each file or connection. */
  header?: string;
  /** The next event, with its line feed. */
  nextLine(): string;
  /** A table for lookup joins, which belongs beside the directory of events. */
  lookupTable?: { fileName: string; content: () => string };
}

/** One kind of made-up event. It takes the flags that it has defaults for, and `--seed`, `--count` and `--duration`. */
export interface Preset {
  /** What messages call one event. */
  noun: string;
  /** A preset without a `rate` is a history: it spreads `count` events over `duration`, and is never written live. */
  defaults: Partial<Settings>;
  events(settings: Settings): Events;
}

/** The defaults of a preset whose events have a time. It also takes `--start`. */
export const ON_TIME = { late: 0, lateBy: 480_000 };
