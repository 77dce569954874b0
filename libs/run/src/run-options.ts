// What `tidemark run` asks for and gets back, on either store.

import { isPaused } from '@tidemark/catalog';
import { type Log, RunError } from '@tidemark/common';
import type { ResultScreen } from '@tidemark/delivery';
import { isGrouped } from '@tidemark/engine';
import type { Summary } from '@tidemark/inspection';
import { openWindowsOf } from '@tidemark/inspection';
import type { Source } from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import type { ServedPipeline } from './served.ts';

export interface RunOptions {
  /** Undefined when events only come over HTTP. */
  source?: Source;
  /** `follow` goes on until the source ends or `signal` aborts. `drain` seals every window at the end. */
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
  watermarkMicros: number | null;
  isReading: boolean;
}

export interface RunOutcome extends RunStatus {
  /** Windows with events that append mode has yet to emit, in the query that has the most. */
  openWindows: number;
}

export async function openWindowCount({ queries }: PipelinePlan, store: Store): Promise<number> {
  const appending = queries.filter(isGrouped).filter(({ mode }) => mode === 'append');
  return Math.max(0, ...(await Promise.all(appending.map(async (query) => (await openWindowsOf(store, query)).count))));
}

/** A run that is to end by itself would wait for ever. */
export async function checkNotPaused(store: Store, { until, log }: RunOptions): Promise<void> {
  if (!(await isPaused(store))) return;
  const remedy = 'Resume it with POST /v1/pipelines/NAME/resume.';
  if (until === 'follow') log.warn(`The pipeline is paused. ${remedy}`);
  else throw new RunError('the pipeline is paused.', `Run it without --${until}. ${remedy}`);
}
