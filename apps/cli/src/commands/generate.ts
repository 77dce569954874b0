import { counted, UsageError } from '@tidemark/common';
import { rest } from '@tidemark/concurrency';
import type { Events } from '@tidemark/generator';
import { type GenerateFlags, isLive, PRESETS, settingsOf } from '@tidemark/generator';
import { directoryOutlet, writeLookupTable } from '../generate/outlets/directory.ts';
import type { Outlet } from '../generate/outlets/outlet.ts';
import { SocketOutlet } from '../generate/outlets/socket.ts';
import { stdoutOutlet } from '../generate/outlets/stdout.ts';
import { stopSignal } from '../signals.ts';
import { shownPath } from '../terminal/shown-path.ts';
import type { Terminal } from '../terminal/terminal.ts';

const DEFAULT_PER_FILE = 1_000_000;
const LINES_PER_PIECE = 10_000;

/** The directory to write to, or nothing if the lines go to stdout or a socket. */
function directoryOf(target: string | undefined, flags: GenerateFlags): string | undefined {
  if (target !== '-' && flags.listen === undefined) return target ?? 'landing';
  if (target !== undefined && flags.listen !== undefined)
    throw new UsageError(`Both "${target}" and --listen say where the events go.`, 'Give only one of them.');
  if (flags.perFile !== undefined) throw new UsageError('--per-file applies only to a directory.', 'Leave it out.');
  return undefined;
}

async function openOutlet(
  directory: string | undefined,
  flags: GenerateFlags,
  events: Events,
  terminal: Terminal,
): Promise<Outlet> {
  const { header = '', lookupTable: table } = events;
  const signal = stopSignal();
  if (directory !== undefined) {
    const path = table && (await writeLookupTable(directory, table.fileName, table.content()));
    if (path) terminal.note(`The lookup table is ${shownPath(path)}.`);
    return directoryOutlet(directory, flags.preset, events, signal);
  }
  if (table) terminal.note(`${table.fileName} is written only beside a directory.`);
  if (flags.listen === undefined) return stdoutOutlet(terminal, header, signal);
  const outlet = new SocketOutlet(header, signal);
  await outlet.listen(flags.listen);
  terminal.note(`Listening on ${outlet.name}. Lines wait until a client connects.`);
  return outlet;
}

async function sleepUntil(dueMs: number, signal: AbortSignal): Promise<void> {
  await rest(Math.max(0, dueMs - Date.now()), signal);
}

export async function generate(target: string | undefined, flags: GenerateFlags, terminal: Terminal): Promise<void> {
  const preset = PRESETS[flags.preset];
  const directory = directoryOf(target, flags);
  const beganMs = Date.now();
  const settings = settingsOf(flags, beganMs);
  const events = preset.events(settings);
  const outlet = await openOutlet(directory, flags, events, terminal);
  const { stopped } = outlet;
  const perBatch = isLive(flags) ? settings.rate : (flags.perFile ?? DEFAULT_PER_FILE);
  if (isLive(flags))
    terminal.note(`Writing ${counted(settings.rate, preset.noun)} a second to ${outlet.name}. Ctrl-C stops it.`);

  let [written, batches] = [0, 0];
  function* piecesUntil(end: number): Generator<string> {
    while (written < end) {
      let piece = '';
      for (const pieceEnd = Math.min(end, written + LINES_PER_PIECE); written < pieceEnd; written++)
        piece += events.nextLine();
      yield piece;
    }
  }
  for (; written < settings.count; batches++) {
    // A live batch appears once its second has passed.
    if (isLive(flags)) await sleepUntil(beganMs + (batches + 1) * 1000, stopped);
    if (stopped.aborted) break;
    await outlet.write(piecesUntil(Math.min(settings.count, written + perBatch)));
  }
  await outlet.close();
  const files = directory === undefined ? '' : ` in ${counted(batches, 'file')}`;
  terminal.note(`Wrote ${counted(written, preset.noun)}${files} to ${outlet.name}.`);
}
