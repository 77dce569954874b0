import { existsSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import { UsageError } from '@tidemark/common';
import { isWithin, type Pipeline, type SourceConfig } from '@tidemark/pipeline';
import { loadPlan, runEmbedded, stateDirectoryOf } from '@tidemark/runtime';
import { FilesSource, StdinSource } from '@tidemark/sources';
import { RunReport } from '../run-report.ts';
import { shownPath } from '../shown-path.ts';
import { stopSignal } from '../signals.ts';
import type { Terminal } from '../terminal.ts';

export interface RunFlags {
  once?: boolean;
  drain?: boolean;
  dataDir?: string;
  input?: string;
  out?: string;
  reset?: string[];
  replay?: boolean;
  checkpointInterval: number;
}

function sourceOf({ source }: Pipeline, input: string | undefined): SourceConfig {
  if (input === undefined) return source;
  if (input === '-') return { type: 'stdin', format: source.format };
  if (!existsSync(input))
    throw new UsageError(`--input ${input} does not exist.`, 'Give a file, a directory, or - for stdin.');
  return { ...source, type: 'files', path: resolve(input) };
}

/** What a run writes inside its source would come back as input. */
function checkOutsideSource(
  source: SourceConfig,
  { archive, queries }: Pipeline,
  others: readonly (string | undefined)[],
): void {
  if (source.type !== 'files') return;
  const sinks = [archive, ...queries.flatMap((query) => query.sinks)].map((sink) =>
    sink && 'path' in sink ? sink.path : undefined,
  );
  const isSkipped = (path: string): boolean =>
    relative(source.path, path)
      .split(sep)
      .some((name) => /^[._]/.test(name));
  const inside = [...sinks, ...others].find(
    (path) => path !== undefined && isWithin(path, source.path) && !isSkipped(path),
  );
  if (inside)
    throw new UsageError(
      `${shownPath(inside)} lies inside the input, and would be read as events.`,
      'Choose a path outside it.',
    );
}

export async function run(file: string, flags: RunFlags, terminal: Terminal, decodeThreadUrl: URL): Promise<void> {
  const stopped = stopSignal(() => terminal.note('Stopping: saving state and flushing the sinks.'));
  const plan = await loadPlan(file, process.env);
  const { pipeline } = plan;
  const config = sourceOf(pipeline, flags.input);
  const stateDirectory = stateDirectoryOf(pipeline, flags.dataDir);
  const outDirectory = flags.out === undefined ? undefined : resolve(flags.out);
  checkOutsideSource(config, pipeline, [dirname(stateDirectory), outDirectory]);

  const follow = !flags.once && !flags.drain;
  const warn = (message: string): void => terminal.note(message);
  const report = new RunReport(
    terminal,
    `tidemark dead-letters ${file}${flags.dataDir ? ` --data-dir ${flags.dataDir}` : ''}`,
  );
  const outcome = await runEmbedded(plan, {
    source:
      config.type === 'stdin'
        ? new StdinSource(config.format, process.stdin, follow)
        : new FilesSource(config, pipeline.directory, { follow, now: Date.now, warn }),
    until: follow ? 'follow' : flags.drain ? 'drain' : 'once',
    signal: AbortSignal.any([stopped, terminal.readerGone.signal]),
    screen: terminal,
    stateDirectory,
    outDirectory,
    resets: flags.reset ?? [],
    replay: flags.replay ?? false,
    checkpointIntervalMs: flags.checkpointInterval,
    decodeThreadUrl,
    now: Date.now,
    warn,
    onStart: (status) => {
      if (follow)
        terminal.note(
          `Running ${pipeline.name} on ${config.type === 'files' ? shownPath(config.path) : 'stdin'}. Ctrl-C stops it.`,
        );
      report.follow(status);
    },
  }).finally(() => report.stop());
  report.conclude(outcome);
}
