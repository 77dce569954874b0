// A case is a folder with `input/` and `expected/`.

import { existsSync } from 'node:fs';
import { copyFile, mkdir, mkdtemp, readdir, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import type { Log } from '@tidemark/common';
import { messageOf, printable, UsageError } from '@tidemark/common';
import { unlessMissing } from '@tidemark/disk';
import { suggest } from '@tidemark/pipeline';
import { runEmbedded } from '@tidemark/run';
import { createSources } from '@tidemark/sources';
import type { PipelinePlan } from '@tidemark/sql';
import { withCaseInputs } from './case-inputs.ts';
import { compareRows } from './compare-rows.ts';

const SUMMARY = 'summary.json';

export interface CaseOptions {
  until: 'once' | 'drain';
  /** Write what the run gives as what is expected. */
  update: boolean;
  log: Log;
}

const CASE_FORM =
  'A case is a folder with the files to read in input/, or in input/STREAM/ for each of several streams, and the rows of each query in expected/QUERY.jsonl.';

async function casesBelow(folder: string): Promise<string[]> {
  if (existsSync(join(folder, 'input'))) return [folder];
  if (existsSync(join(folder, 'expected'))) throw new UsageError(`${folder} has expected/ but no input/.`, CASE_FORM);
  const cases: string[] = [];
  for (const entry of (await unlessMissing(readdir(folder, { withFileTypes: true }))) ?? [])
    if (entry.isDirectory() && !/^(\.|node_modules$)/.test(entry.name))
      cases.push(...(await casesBelow(join(folder, entry.name))));
  return cases;
}

/** The folder itself, or else every case below it. */
export async function casesIn(directory: string): Promise<string[]> {
  const cases = await casesBelow(directory);
  if (cases.length > 0) return cases.sort();
  throw new UsageError(`${directory} holds no case.`, CASE_FORM);
}

/** The nearest pipeline.yaml at or above the case. */
export function findPipelineFile(folder: string): string {
  for (let above = folder; ; above = join(above, '..')) {
    if (existsSync(join(above, 'pipeline.yaml'))) return join(above, 'pipeline.yaml');
    if (resolve(above) === resolve(above, '..'))
      throw new UsageError(`there is no pipeline.yaml in or above ${folder}.`, 'Name the file with --pipeline.');
  }
}

/** With nothing that would write outside the run's own folder. */
function isolated({ streams, operators, queries, ...plan }: PipelinePlan): PipelinePlan {
  const quiet = queries.map((query) => ({ ...query, config: { ...query.config, sinks: [], keepResults: true } }));
  return {
    ...plan,
    streams: streams.map((stream) => ({ ...stream, config: { ...stream.config, archive: undefined } })),
    operators: operators.filter(({ type }) => type !== 'archive'),
    queries: quiet,
  };
}

async function runInto(
  scratch: string,
  plan: PipelinePlan,
  folder: string,
  { until, log }: CaseOptions,
): Promise<void> {
  await runEmbedded(isolated(plan), {
    sources: await createSources(await withCaseInputs(plan.pipeline.streams, folder), plan.pipeline, {
      follow: false,
      now: Date.now,
      warn: log.warn,
    }),
    until,
    signal: new AbortController().signal,
    screen: { isTerminal: false, write: async () => {} },
    stateDirectory: join(scratch, 'state'),
    outDirectory: scratch,
    resets: [],
    replay: false,
    checkpointIntervalMs: Number.POSITIVE_INFINITY,
    now: Date.now,
    log,
  });
}

async function totalsIn(path: string): Promise<Map<string, unknown>> {
  const flat = (value: unknown, prefix: string): [string, unknown][] =>
    value instanceof Object
      ? Object.entries(value).flatMap(([key, member]) => flat(member, prefix ? `${prefix}.${key}` : key))
      : [[prefix, value]];
  try {
    return new Map(flat(JSON.parse((await readFile(path, 'utf8')).trim()), ''));
  } catch (error) {
    throw new UsageError(
      `${path} is not valid JSON: ${messageOf(error)}`,
      'Write it like { "events": 10, "rejected": 0 }.',
    );
  }
}

async function differences(plan: PipelinePlan, expected: string, scratch: string): Promise<string[]> {
  const names = ((await unlessMissing(readdir(expected))) ?? []).filter((name) => !name.startsWith('.')).sort();
  if (names.length === 0)
    throw new UsageError(
      `${expected} has nothing to compare with.`,
      'Add QUERY.jsonl there, or write them all with --update.',
    );
  const lines: string[] = [];
  for (const name of names) {
    const query = plan.queries.find((one) => `${one.name}.jsonl` === name);
    const step = plan.pipeline.queries.find((one) => one.isStep && `${one.name}.jsonl` === name);
    if (step)
      throw new UsageError(
        `${join(expected, name)} is of "${step.name}", which is a step and has no rows of its own.`,
        'Delete the file and expect the rows of a query that reads the step, or remove its `step: true`.',
      );
    if (query) lines.push(...(await compareRows(query, join(expected, name), join(scratch, name))));
    else if (name === SUMMARY) {
      const actual = await totalsIn(join(scratch, name));
      for (const [total, value] of await totalsIn(join(expected, name)))
        if ((actual.get(total) ?? (total.startsWith('failed.') ? 0 : undefined)) !== value)
          lines.push(
            `summary: ${printable(total)} is ${actual.get(total) ?? 'not a total'}, and ${JSON.stringify(value)} was expected`,
          );
    } else
      throw new UsageError(
        `${join(expected, name)} is not of any query.`,
        suggest(name, [...plan.queries.map((one) => `${one.name}.jsonl`), SUMMARY]),
      );
  }
  return lines;
}

/** Runs the case on fresh state, and returns how it differs from what is expected. */
export async function runCase(plan: PipelinePlan, folder: string, options: CaseOptions): Promise<string[]> {
  const scratch = await mkdtemp(join(tmpdir(), 'tidemark-case-'));
  const expected = join(folder, 'expected');
  try {
    await runInto(scratch, plan, folder, options);
    if (options.update) {
      await mkdir(expected, { recursive: true });
      for (const name of [...plan.queries.map((query) => `${query.name}.jsonl`), SUMMARY])
        await copyFile(join(scratch, name), join(expected, name));
    }
    return await differences(plan, expected, scratch);
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}
