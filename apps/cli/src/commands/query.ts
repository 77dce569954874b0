import { existsSync } from 'node:fs';
import { counted, quoted, UsageError } from '@tidemark/common';
import { type Column, type Frame, jsonLines, valueText } from '@tidemark/formats';
import { loadPlan } from '@tidemark/loader';
import { suggest } from '@tidemark/pipeline';
import {
  confirmState,
  LETTER_COLUMNS,
  letterFrames,
  queryFiles,
  queryOutputs,
  type RowsConsumer,
} from '@tidemark/query';
import { tableLines } from '@tidemark/sinks';
import type { StateFlags } from '../options/shared-options.ts';
import { withStateReader } from '../stored-state.ts';
import type { Terminal } from '../terminal/terminal.ts';

export interface QueryFlags extends StateFlags {
  format?: 'table' | 'jsonl' | 'csv';
  allowPartial?: boolean;
}

const DEFAULT_PIPELINE = 'pipeline.yaml';
/** Aligning needs all rows at once, so a longer result is printed as several tables. */
const TABLE_ROWS = 10_000;

function csvField(text: string): string {
  return text === '' || /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

function csvLines(columns: readonly Column[], { rowCount, vectors }: Frame): string[] {
  const cell = (column: number, row: number): string =>
    vectors[column].nulls[row] ? '' : csvField(valueText(columns[column].type, vectors[column], row));
  return Array.from({ length: rowCount }, (_, row) => columns.map((_, column) => cell(column, row)).join());
}

async function printTables(columns: Column[], frames: AsyncIterable<Frame>, terminal: Terminal): Promise<void> {
  let held: Frame[] = [];
  let total = 0;
  let printed = 0;
  for await (const frame of frames) {
    held.push(frame);
    total += frame.rowCount;
    if (total - printed < TABLE_ROWS) continue;
    await terminal.print(tableLines(columns, held));
    [held, printed] = [[], total];
  }
  if (held.length > 0 || total === 0) await terminal.print(tableLines(columns, held));
  terminal.note(`(${counted(total, 'row')})`);
}

function printer({ format }: QueryFlags, terminal: Terminal): RowsConsumer {
  const chosen = format ?? (terminal.isTerminal ? 'table' : 'jsonl');
  return async (columns, frames) => {
    if (chosen === 'table') return printTables(columns, frames, terminal);
    if (chosen === 'csv') await terminal.print([columns.map(({ name }) => csvField(name)).join()]);
    for await (const frame of frames) {
      if (terminal.readerGone.signal.aborted) return;
      await (chosen === 'csv'
        ? terminal.print(csvLines(columns, frame))
        : terminal.write([...jsonLines(columns, frame)].join('')));
    }
  };
}

export async function query(
  first: string | undefined,
  second: string | undefined,
  flags: QueryFlags,
  terminal: Terminal,
): Promise<void> {
  if (first === undefined || (second === undefined && /^\S+\.ya?ml$/.test(first))) {
    throw new UsageError('the SQL is missing.', 'Write it like `tidemark query pipeline.yaml "SELECT * FROM uv"`.');
  }
  if (second === undefined && !existsSync(DEFAULT_PIPELINE)) return queryFiles(first, printer(flags, terminal));
  const plan = await loadPlan(second === undefined ? DEFAULT_PIPELINE : first, process.env);
  const options = { allowPartial: flags.allowPartial ?? false, warn: terminal.log.warn };
  await withStateReader(plan, flags, (reader) =>
    queryOutputs(plan, reader, second ?? first, options, printer(flags, terminal)),
  );
}

export async function deadLetters(
  file: string,
  flags: QueryFlags & { kind?: string; stream?: string; limit?: number },
  terminal: Terminal,
): Promise<void> {
  const plan = await loadPlan(file, process.env);
  const streams = plan.streams.map(({ name }) => name);
  if (flags.stream !== undefined && !streams.includes(flags.stream))
    throw new UsageError(`${file} has no stream ${quoted(flags.stream)}.`, suggest(flags.stream, streams));
  await withStateReader(plan, flags, async (reader) => {
    const store = await reader.open();
    if (!store) terminal.note(`There is no state in ${reader.location}, so there are no dead letters to list.`);
    await printer(flags, terminal)([...LETTER_COLUMNS], letterFrames(store, flags));
    await confirmState(reader, store);
  });
}
