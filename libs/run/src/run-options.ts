import type { Log } from '@tidemark/common';
import type { ResultScreen } from '@tidemark/delivery';
import type { Summary } from '@tidemark/inspection';
import type { Source } from '@tidemark/sources';
import type { ServedPipeline } from './served.ts';

export interface RunOptions {
  /** By the stream's name. A stream whose events only come over HTTP has none. */
  sources: ReadonlyMap<string, Source>;
  /** `follow` goes on until the sources end or `signal` aborts. `drain` seals every window at the end. */
  until: 'follow' | 'once' | 'drain';
  signal: AbortSignal;
  screen: ResultScreen;
  /** In place of the sinks, leave each query's table here at the end. */
  outDirectory?: string;
  resets: readonly string[];
  replay: boolean;
  decodeThreadUrl?: URL;
  now: () => number;
  log: Log;
  /** Called when the state is open, with ways to follow and to serve the run. */
  onStart?: (status: () => RunStatus, served: ServedPipeline) => Promise<void> | void;
  /** Called before the last results are flushed. No more events may be pushed once it returns. */
  onStopping?: () => Promise<void>;
}

export interface RunStatus {
  /** Of this run alone. */
  summary: Summary;
  /** The least of the streams'. */
  watermarkMicros: number | null;
  isReading: boolean;
}

export interface RunOutcome extends RunStatus {
  /** Windows with events that append mode has yet to emit, in the query that has the most. */
  openWindows: number;
  /** A join or OVER may hold rows that wait for the watermark. */
  hasWaitingRows: boolean;
}
