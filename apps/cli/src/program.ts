import { Command, Option } from 'commander';
import manifest from '../package.json' with { type: 'json' };
import { WorkerProcesses } from './cluster/worker-processes.ts';
import { addGenerate } from './generate/options.ts';
import { addCommand, withExamples } from './options/add-command.ts';
import { duration, encoding, positiveNumber, share, wholeNumber } from './options/option-values.ts';
import {
  addClusterOptions,
  addServerOptions,
  addStateOptions,
  DEFAULT_PORTS,
  type Role,
} from './options/shared-options.ts';
import { addTasks } from './tasks/options.ts';
import type { Terminal } from './terminal/terminal.ts';

// Commands are loaded when called, so that help and `generate` start without DuckDB.

function addRun(program: Command, terminal: Terminal, decodeThreadUrl: URL): void {
  const examples = [
    'tidemark run pipeline.yaml',
    'tidemark run pipeline.yaml --input clicks.jsonl.gz --drain --out results',
    'tidemark run pipeline.yaml --redis redis://127.0.0.1:6379 --workers 3',
  ];
  const command = addCommand(program, 'run <pipeline>', 'run a pipeline', ...examples)
    .addOption(
      new Option('--once', 'process what is there, flush and exit; open windows wait for the next run').conflicts(
        'drain',
      ),
    )
    .option('--drain', 'as --once, then seal every window')
    .option(
      '--input <path>',
      'read this file, directory or pattern, or - for stdin, in place of the source; with several streams, STREAM=PATH for each',
      (input: string, inputs: string[] = []) => [...inputs, input],
    )
    .option('--out <dir>', "in place of the sinks, leave each query's table and summary.json here")
    .option(
      '--reset <query>',
      "discard this query's state and kept results first (repeatable)",
      (name: string, names: string[] = []) => [...names, name],
    )
    .option('--replay', 'first read rejected records again, and offer undeliverable rows to their sinks again')
    .addOption(
      new Option('--checkpoint-interval <duration>', 'embedded: time between checkpoints under a backlog')
        .argParser(duration)
        .default(1000, '1s'),
    )
    .option(
      '--aggregate-threads <n>',
      'embedded: threads that share large aggregates (default: one for each other core, from 4 cores)',
      wholeNumber,
    )
    .option('--workers <n>', 'with Redis: how many worker processes to start (default: 1)', positiveNumber);
  addServerOptions(addClusterOptions(addStateOptions(command)), DEFAULT_PORTS.admin).action(async (file, flags) => {
    // First of all, since a worker takes as long to load as this process does.
    const workers = flags.redis === undefined ? undefined : new WorkerProcesses(file, flags, flags.workers ?? 1);
    try {
      await (await import('./commands/run.ts')).run(file, flags, terminal, decodeThreadUrl, workers);
    } finally {
      await workers?.stop();
    }
  });
}

function addServices(program: Command, terminal: Terminal, decodeThreadUrl: URL): void {
  const summaries: Record<Role, string> = {
    gateway: 'take events over HTTP, and read the source',
    worker: 'work on a share of the partitions',
    sealer: 'seal a share of the queries, and take checkpoints if it leads',
    sink: 'deliver results to the sinks',
    admin: 'serve the admin API, and run batch tasks',
  };
  for (const [role, summary] of Object.entries(summaries) as [Role, string][]) {
    const command = addCommand(
      program,
      `${role} <pipelines...>`,
      `cluster: ${summary}`,
      `tidemark ${role} pipeline.yaml --redis redis://127.0.0.1:6379`,
    );
    addServerOptions(addClusterOptions(addStateOptions(command, true)), DEFAULT_PORTS[role])
      .addOption(
        new Option('--log-level <level>', 'the least that is logged')
          .choices(['info', 'warn', 'error'])
          .env('TIDEMARK_LOG_LEVEL')
          .default('info'),
      )
      .option('--roll-back', 'put this pipeline file in force even though a later one has replaced it')
      .addOption(new Option('--await-admission').hideHelp())
      .action(async (files, flags) =>
        (await import('./commands/service.ts')).service(role, files, flags, terminal, decodeThreadUrl),
      );
  }
}

function addOperations(program: Command, terminal: Terminal): void {
  const adminUrl = (): Option =>
    new Option('--url <url>', 'the admin API; its token is read from TIDEMARK_ADMIN_TOKEN')
      .env('TIDEMARK_ADMIN_URL')
      .default(`http://127.0.0.1:${DEFAULT_PORTS.admin}`);
  addCommand(
    program,
    'status [name]',
    'show watermarks, lag, owners and sinks, and what holds a window open',
    'tidemark status --url http://127.0.0.1:8640',
    'tidemark status clicks --watermarks --watch',
  )
    .addOption(adminUrl())
    .option('--watermarks', 'show the watermark at each step: splits, partitions and open windows')
    .option('--watch', 'show it again every two seconds, until stopped')
    .addOption(new Option('--json', 'print the status as JSON').conflicts(['watermarks', 'watch']))
    .action(async (name, flags) => (await import('./commands/status.ts')).status(name, flags, terminal));

  const redis = '--redis redis://127.0.0.1:6379';
  const examples = {
    list: 'tidemark checkpoint list pipeline.yaml',
    take: `tidemark checkpoint take pipeline.yaml ${redis}`,
    request: 'tidemark checkpoint request --url http://127.0.0.1:8640',
  };
  const checkpoint = addCommand(
    program,
    'checkpoint',
    "list or take a cluster's checkpoints",
    ...Object.values(examples),
  );
  const list = withExamples(
    checkpoint.command('list <pipeline>', { isDefault: true }).description('list them, newest first'),
    [examples.list],
  );
  addStateOptions(list).action(async (file, flags) =>
    (await import('./commands/checkpoint.ts')).listCheckpoints(file, flags, terminal),
  );
  addStateOptions(addCommand(checkpoint, 'take <pipeline>', 'take one now', examples.take), true).action(
    async (file, flags) => (await import('./commands/checkpoint.ts')).takeCheckpoint(file, flags, terminal),
  );
  addCommand(
    checkpoint,
    'request [name]',
    'have the admin API take one now, of this pipeline or of each',
    examples.request,
  )
    .addOption(adminUrl())
    .action(async (name, flags) =>
      (await import('./commands/request-checkpoint.ts')).requestCheckpoint(name, flags, terminal),
    );
  addStateOptions(
    addCommand(
      program,
      'restore <pipeline>',
      'put a checkpoint back into Redis',
      `tidemark restore pipeline.yaml ${redis}`,
    ),
    true,
  )
    .option('--checkpoint <id>', 'which one (default: the latest)')
    .option('--replace', 'discard the state that Redis holds of this pipeline')
    .addOption(
      new Option(
        '--accept-loss',
        'restore nothing, and let a pipeline that has lost data go on with what is left',
      ).conflicts(['checkpoint', 'replace']),
    )
    .action(async (file, flags) => (await import('./commands/checkpoint.ts')).restore(file, flags, terminal));
}

function addAnalysis(program: Command, terminal: Terminal): void {
  const addReader = (...args: Parameters<typeof addCommand>): Command => addStateOptions(addCommand(...args));
  const format = (): Option =>
    new Option('--format <format>', 'default: table on a terminal, else jsonl').choices(['table', 'jsonl', 'csv']);
  addReader(
    program,
    'query [pipeline] [sql]',
    'run DuckDB SQL over the outputs',
    'tidemark query pipeline.yaml "SELECT * FROM uv ORDER BY window_start DESC LIMIT 5"',
    `tidemark query "SELECT count(*) FROM 'output/uv/**/*.parquet'"`,
  )
    .addOption(format())
    .option('--allow-partial', 'answer from what is left of a table that lacks rows, with a warning')
    .action(async (file, sql, flags) => (await import('./commands/query.ts')).query(file, sql, flags, terminal));
  addReader(
    program,
    'dead-letters <pipeline>',
    'list rejected, late and failed events, with reasons',
    'tidemark dead-letters pipeline.yaml --kind rejected',
  )
    .addOption(new Option('--kind <kind>', 'only this kind').choices(['rejected', 'late', 'failed', 'undeliverable']))
    .option('--stream <name>', 'only those of this stream')
    .option('--limit <n>', 'at most this many, oldest first', positiveNumber)
    .addOption(format())
    .action(async (file, flags) => (await import('./commands/query.ts')).deadLetters(file, flags, terminal));
  addReader(
    program,
    'verify <pipeline>',
    'recompute the results from the archive, and exit 1 if the outputs differ',
    'tidemark verify pipeline.yaml --recent 15m',
  )
    .addOption(
      new Option('--max-error <share>', 'how far an estimate may be from the exact count')
        .argParser(share)
        .default(0.05, '5%'),
    )
    .option('--recent <duration>', 'also fail unless a window ended this recently', duration)
    .option('--json', 'print the report as JSON')
    .action(async (file, flags) => (await import('./commands/verify.ts')).verify(file, flags, terminal));
}

function addAuthoring(program: Command, terminal: Terminal): void {
  addCommand(
    program,
    'init <sample>',
    'write a pipeline for a file or folder of your events',
    'tidemark init clicks.csv',
    'tidemark init /var/log/nginx --output visits.yaml',
  )
    .option('--output <file>', 'where to write it, or - for stdout', 'pipeline.yaml')
    .option('--encoding <name>', "the sample's code page, such as gbk or windows-1251", encoding)
    .option('--force', 'replace the file if it is there')
    .action(async (sample, flags) => (await import('./commands/init.ts')).init(sample, flags, terminal));
  addCommand(
    program,
    'test <dir>',
    'run a pipeline on DIR/input, and compare with DIR/expected',
    'tidemark test tests/late-clicks',
    'tidemark test tests --update',
  )
    .option('--pipeline <file>', 'default: the nearest pipeline.yaml at or above the case')
    .option('--once', 'leave windows open at the end, as a run with --once does')
    .option('--update', 'write what the pipeline gives as what is expected')
    .action(async (directory, flags) => (await import('./commands/test.ts')).test(directory, flags, terminal));
}

function addInspection(program: Command, terminal: Terminal): void {
  addCommand(
    program,
    'validate <pipeline>',
    'check a pipeline file and its SQL',
    'tidemark validate pipeline.yaml',
  ).action(async (file) => (await import('./commands/validate.ts')).validate(file, terminal));
  addStateOptions(
    addCommand(
      program,
      'explain <pipeline>',
      'show the graph of operators, their state, and what is off the fast path',
      'tidemark explain pipeline.yaml',
    ),
  ).action(async (file, flags) => (await import('./commands/explain.ts')).explain(file, flags, terminal));
  addCommand(
    program,
    'schema',
    'print the JSON Schema of pipeline files, for editors',
    'tidemark schema > pipeline.schema.json',
  ).action(async () => (await import('./commands/validate.ts')).printSchema(terminal));
}

export function createProgram(terminal: Terminal, decodeThreadUrl: URL): Command {
  const program = new Command('tidemark')
    .description('Streaming SQL analytics in event time, exactly once.')
    .version(manifest.version)
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();
  addRun(program, terminal, decodeThreadUrl);
  addAuthoring(program, terminal);
  addInspection(program, terminal);
  addGenerate(program, terminal);
  addAnalysis(program, terminal);
  addTasks(program, terminal);
  addOperations(program, terminal);
  addServices(program, terminal, decodeThreadUrl);
  return program;
}
