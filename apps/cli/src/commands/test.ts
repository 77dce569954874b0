import { counted, printable } from '@tidemark/common';
import { loadPlan } from '@tidemark/loader';
import { casesIn, findPipelineFile, runCase } from '@tidemark/pipeline-tests';
import type { Terminal } from '../terminal/terminal.ts';

export interface TestFlags {
  pipeline?: string;
  once?: boolean;
  update?: boolean;
}

export async function test(directory: string, flags: TestFlags, terminal: Terminal): Promise<void> {
  const options = { until: flags.once ? 'once' : 'drain', update: flags.update ?? false, log: terminal.log } as const;
  const cases = await casesIn(directory);
  let failed = 0;
  for (const folder of cases) {
    const plan = await loadPlan(flags.pipeline ?? findPipelineFile(folder), process.env);
    const differences = await runCase(plan, folder, options);
    if (differences.length > 0) failed++;
    const verdict = differences.length > 0 ? 'FAIL' : flags.update ? 'wrote' : 'ok';
    await terminal.print([`${verdict.padEnd(6)}${printable(folder)}`, ...differences.map((line) => `      ${line}`)]);
  }
  await terminal.print([`${counted(cases.length - failed, 'case')} passed, ${failed} failed.`]);
  if (failed > 0) process.exitCode = 1;
}
