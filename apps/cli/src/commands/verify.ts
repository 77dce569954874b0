import { counted, formatCount, printable } from '@tidemark/common';
import { loadPlan } from '@tidemark/loader';
import { alignedLines } from '@tidemark/sinks';
import { type HllError, type TableReport, verifyOutputs } from '@tidemark/verify';
import type { StateFlags } from '../options/shared-options.ts';
import { withStateReader } from '../stored-state.ts';
import type { Terminal } from '../terminal/terminal.ts';

export interface VerifyFlags extends StateFlags {
  maxError: number;
  recent?: number;
  json?: boolean;
}

const CHECK_TITLES = {
  archive: 'incomplete archive',
  unreadable: 'unreadable',
  'foreign-file': 'foreign file',
  'hll-error': 'HLL error',
  'count-mismatch': 'count mismatch',
  'required-null': 'NULL in a required column',
  'duplicate-key': 'duplicate key',
  'missing-window': 'missing window',
};

function hllLines(errors: readonly HllError[]): string[] {
  if (errors.length === 0) return [];
  const rows = errors.map(({ column, window, estimate, exact, error }) => [
    window ?? 'all time',
    column,
    formatCount(estimate),
    formatCount(exact),
    `${error > 0 ? '+' : ''}${(error * 100).toFixed(2)}%`,
  ]);
  return alignedLines(['window', 'column', 'estimate', 'exact', 'HLL error'], rows, [false, false, true, true, true]);
}

function reportLines({ name, location, rowCount, skipped, hllErrors, findings }: TableReport): string[] {
  const verdict = findings.length > 0 ? 'FAIL' : skipped ? 'skip' : 'ok';
  const details = [
    ...(skipped ? [`not compared with the archive: ${skipped}`] : []),
    ...hllLines(hllErrors),
    ...findings.flatMap(({ check, message, examples }) => [
      `${CHECK_TITLES[check]}: ${message}`,
      ...examples.map((example) => `  ${example}`),
    ]),
  ];
  return [
    `${verdict.padEnd(6)}${name}: ${counted(rowCount, 'row')} in ${printable(location)}`,
    ...details.map((line) => `      ${line}`),
  ];
}

export async function verify(file: string, flags: VerifyFlags, terminal: Terminal): Promise<void> {
  const plan = await loadPlan(file, process.env);
  const options = { maxError: flags.maxError, recentMs: flags.recent, nowMs: Date.now() };
  const tables = await withStateReader(plan, flags, (reader) => verifyOutputs(plan, reader, options));
  const failed = tables.filter(({ findings }) => findings.length > 0).length;
  const skipped = tables.filter((table) => table.skipped && table.findings.length === 0).length;
  const verdict = `${counted(tables.length - failed - skipped, 'table')} passed, ${failed} failed${skipped > 0 ? `, ${skipped} not compared` : ''}.`;
  await terminal.print(
    flags.json ? [JSON.stringify({ ok: failed === 0, tables }, null, 2)] : [...tables.flatMap(reportLines), verdict],
  );
  if (failed > 0) process.exitCode = 1;
}
