import { RunError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import { fetchStatuses } from '../admin-client.ts';
import { stopSignal } from '../signals.ts';
import { statusLines, watermarkLines } from '../terminal/status-lines.ts';
import type { Terminal } from '../terminal/terminal.ts';

const WATCH_MS = 2000;
const CLEAR_SCREEN = '\u001b[H\u001b[2J';

export interface StatusFlags {
  url: string;
  json?: boolean;
  watermarks?: boolean;
  watch?: boolean;
}

/** A service that is away is what an operator may be watching for, so it is shown, and asked again. */
async function watch(read: () => Promise<string[]>, terminal: Terminal): Promise<void> {
  const signal = AbortSignal.any([stopSignal(), terminal.readerGone.signal]);
  const shown = (error: unknown): string[] => {
    if (error instanceof RunError) return [error.message];
    throw error;
  };
  while (!signal.aborted) {
    const lines = await read().catch(shown);
    if (signal.aborted) return;
    const heading = `${terminal.isTerminal ? CLEAR_SCREEN : ''}${new Date().toISOString()}  (Ctrl-C to stop)`;
    await terminal.print([heading, '', ...lines, '']);
    await rest(WATCH_MS, signal);
  }
}

export async function status(name: string | undefined, flags: StatusFlags, terminal: Terminal): Promise<void> {
  const view = flags.watermarks ? watermarkLines : statusLines;
  const read = async (): Promise<string[]> => {
    const pipelines = await fetchStatuses(flags.url, name);
    if (flags.json) return [JSON.stringify({ pipelines }, null, 2)];
    return pipelines.flatMap((one, index) => [...(index > 0 ? [''] : []), ...view(one, Date.now())]);
  };
  await (flags.watch ? watch(read, terminal) : terminal.print(await read()));
}
