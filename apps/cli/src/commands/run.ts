import { createReadStream, existsSync, statSync } from 'node:fs';
import { dirname, relative, resolve, sep } from 'node:path';
import type { Host, Server } from '@tidemark/api';
import { type Log, UsageError } from '@tidemark/common';
import { isWithin, type Pipeline, type SourceConfig } from '@tidemark/pipeline';
import {
  loadPlan,
  pipelineStatus,
  type RunOptions,
  runEmbedded,
  type ServedPipeline,
  stateDirectoryOf,
  statusSamples,
} from '@tidemark/runtime';
import { FilesSource, type Source, StdinSource } from '@tidemark/sources';
import { RunReport } from '../run-report.ts';
import { type ClusterFlags, DEFAULT_PORTS, type ServerFlags } from '../shared-options.ts';
import { shownPath } from '../shown-path.ts';
import { stopSignal } from '../signals.ts';
import type { Terminal } from '../terminal.ts';

export interface RunFlags extends ClusterFlags, ServerFlags {
  once?: boolean;
  drain?: boolean;
  workers?: number;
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

/** A pipe or a device, such as `<(zcat x)`, is read once, as stdin is. */
function pullingSource(config: SourceConfig, { directory }: Pipeline, follow: boolean, log: Log): Source | undefined {
  if (config.type === 'http') return undefined;
  if (config.type !== 'files') return new StdinSource(config.format, process.stdin, follow);
  const stats = statSync(config.path, { throwIfNoEntry: false });
  if (stats && !stats.isFile() && !stats.isDirectory())
    return new StdinSource(config.format, createReadStream(config.path), follow);
  return new FilesSource(config, directory, { follow, now: Date.now, warn: log.warn });
}

function hostOf(served: ServedPipeline): Host {
  const { plan, store } = served;
  return {
    pipelines: new Map([[plan.pipeline.name, () => served]]),
    checkReady: async () => void (await store.logs()),
    samples: async () => statusSamples(await pipelineStatus(plan, store, Date.now())),
  };
}

function listCommandOf(file: string, { dataDir, redis, namespace }: RunFlags): string {
  const where =
    redis === undefined ? (dataDir ? ` --data-dir ${dataDir}` : '') : ` --redis ... --namespace ${namespace}`;
  return `tidemark dead-letters ${file}${where}`;
}

export async function run(file: string, flags: RunFlags, terminal: Terminal, decodeThreadUrl: URL): Promise<void> {
  const stopped = stopSignal(() => terminal.note('Stopping: saving state and flushing the sinks.'));
  if (flags.workers !== undefined && flags.redis === undefined)
    throw new UsageError('--workers needs a Redis for them to share.', 'Add --redis URL.');
  const plan = await loadPlan(file, process.env);
  const { pipeline } = plan;
  const { log } = terminal;
  const config = sourceOf(pipeline, flags.input);
  const stateDirectory = stateDirectoryOf(pipeline, flags.dataDir);
  const outDirectory = flags.out === undefined ? undefined : resolve(flags.out);
  checkOutsideSource(config, pipeline, [
    dirname(stateDirectory),
    outDirectory,
    flags.checkpointDir ?? pipeline.checkpoints.path,
  ]);

  const follow = !flags.once && !flags.drain;
  const serverOptions = { audiences: ['ingest', 'admin'], defaultPort: DEFAULT_PORTS.admin, log } as const;
  const startServer =
    follow && flags.port !== false
      ? (await import('../http.ts')).prepareServer([plan], flags, serverOptions)
      : undefined;
  const report = new RunReport(terminal, listCommandOf(file, flags));
  let server: Server | undefined;
  const options: RunOptions = {
    source: pullingSource(config, pipeline, follow, log),
    until: follow ? 'follow' : flags.drain ? 'drain' : 'once',
    signal: AbortSignal.any([stopped, terminal.readerGone.signal]),
    screen: terminal,
    outDirectory,
    resets: flags.reset ?? [],
    replay: flags.replay ?? false,
    decodeThreadUrl,
    now: Date.now,
    log,
    onStart: async (status, served) => {
      server = await startServer?.(hostOf(served));
      const input = config.type === 'files' ? shownPath(config.path) : config.type;
      if (follow)
        terminal.note(
          `Running ${pipeline.name} on ${input}${server ? `, and serving ${server.url}` : ''}. Ctrl-C stops it.`,
        );
      report.follow(status);
    },
    onStopping: async () => server?.close(),
  };
  try {
    const outcome =
      flags.redis === undefined
        ? await runEmbedded(plan, { ...options, stateDirectory, checkpointIntervalMs: flags.checkpointInterval })
        : await (await import('../cluster/cluster-run.ts')).runCluster(
            plan,
            { ...flags, workers: flags.workers ?? 1 },
            options,
          );
    report.stop();
    report.conclude(outcome);
  } finally {
    report.stop();
    await server?.close();
  }
}
