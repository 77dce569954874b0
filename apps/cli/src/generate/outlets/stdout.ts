import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Terminal } from '../../terminal/terminal.ts';
import type { Outlet } from './outlet.ts';

export async function stdoutOutlet(terminal: Terminal, header: string, signal: AbortSignal): Promise<Outlet> {
  const stopped = AbortSignal.any([signal, terminal.readerGone.signal]);
  await terminal.write(header);
  return {
    name: 'stdout',
    stopped,
    async write(pieces) {
      for (const piece of pieces) {
        await terminal.write(piece);
        // Writes to a file or a pipe finish at once, and would never let a signal be seen.
        await nextTurn();
        if (stopped.aborted) return;
      }
    },
    close: async () => {},
  };
}
