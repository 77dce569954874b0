import { dirname, resolve } from 'node:path';
import type { TaskService } from '@tidemark/admin/tasks';
import type { Host, Server } from '@tidemark/api';
import { UsageError } from '@tidemark/common';
import { AggregatePool } from '@tidemark/execution';
import { pipelineStatus, statusSamples } from '@tidemark/inspection';
import { loadPlan } from '@tidemark/loader';
import { type RunOptions, runEmbedded, type ServedPipeline, stateDirectoryOf } from '@tidemark/run';
import { createSources } from '@tidemark/sources';
import type { WorkerProcesses } from '../cluster/worker-processes.ts';
import { type ClusterFlags, DEFAULT_PORTS, type ServerFlags } from '../options/shared-options.ts';
import { checkOutsideSource, sourceLabel, withInputs } from '../run-source.ts';
import { stopSignal } from '../signals.ts';
import { RunReport } from '../terminal/run-report.ts';
import type { Terminal } from '../terminal/terminal.ts';

export interface RunFlags extends ClusterFlags, ServerFlags {
  once?: boolean;
  drain?: boolean;
  workers?: number;
  input?: string[];
  out?: string;
  reset?: string[];
  replay?: boolean;
  checkpointInterval: number;
  aggregateThreads?: number;
}

function hostOf(served: ServedPipeline, taskService?: TaskService): Host {
  const { plan, store } = served;
  return {
    plans: new Map([[plan.pipeline.name, plan]]),
    pipelines: new Map([[plan.pipeline.name, () => ({ ...served, tasks: taskService?.tasks })]]),
    checkReady: async () => void (await store.logs()),
    samples: async () => [
      ...statusSamples(await pipelineStatus(plan, store, Date.now())),
      ...(taskService?.samples() ?? []),
    ],
  };
}

function listCommandOf(file: string, { dataDir, redis, namespace }: RunFlags): string {
  const where =
    redis === undefined ? (dataDir ? ` --data-dir ${dataDir}` : '') : ` --redis ... --namespace ${namespace}`;
  return `tidemark dead-letters ${file}${where}`;
}

/** A run on Redis has `workers`. */
export async function run(
  file: string,
  flags: RunFlags,
  terminal: Terminal,
  decodeThreadUrl: URL,
  workers?: WorkerProcesses,
): Promise<void> {
  const stopped = stopSignal(() => terminal.note('Stopping: saving state and flushing the sinks.'));
  if (flags.workers !== undefined && flags.redis === undefined)
    throw new UsageError('--workers needs a Redis for them to share.', 'Add --redis URL.');
  const plan = await loadPlan(file, process.env);
  const { pipeline } = plan;
  const { log } = terminal;
  const streams = await withInputs(pipeline, flags.input ?? []);
  const stateDirectory = stateDirectoryOf(pipeline, flags.dataDir);
  const outDirectory = flags.out === undefined ? undefined : resolve(flags.out);
  for (const { source } of streams)
    checkOutsideSource(source, pipeline, [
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
  const startTasks =
    follow && pipeline.tasks ? await (await import('../tasks/wiring.ts')).prepareTasks(plan, flags, log) : undefined;
  const report = new RunReport(terminal, listCommandOf(file, flags));
  let server: Server | undefined;
  let taskService: TaskService | undefined;
  const options: RunOptions = {
    sources: await createSources(streams, pipeline, { follow, now: Date.now, warn: log.warn }),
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
      taskService = startTasks?.();
      server = await startServer?.(hostOf(served, taskService));
      const input = streams.map(({ source }) => sourceLabel(source)).join(' and ');
      if (follow)
        terminal.note(
          `Running ${pipeline.name} on ${input}${server ? `, and serving ${server.url}` : ''}. Ctrl-C stops it.`,
        );
      if (server) terminal.note(`Dashboard: ${server.url}/`);
      report.follow(status);
    },
    onStopping: async () => server?.close(),
  };
  const aggregateThreads = AggregatePool.create(
    new URL('./aggregate-thread.js', decodeThreadUrl),
    flags.aggregateThreads,
  );
  try {
    const outcome = workers
      ? await (await import('../cluster/cluster-run.ts')).runCluster(plan, flags, workers, options)
      : await runEmbedded(plan, {
          ...options,
          stateDirectory,
          checkpointIntervalMs: flags.checkpointInterval,
          aggregateThreads,
        });
    report.stop();
    report.conclude(outcome);
  } finally {
    report.stop();
    await server?.close();
    await taskService?.stop();
    await aggregateThreads?.close();
  }
}
