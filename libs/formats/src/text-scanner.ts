import { compileScanner, DECLINE, type Scanner } from './scanner.ts';
import type { EventRules } from './values/event-rules.ts';

/** A scanner that makes each line the value of the one column. */
export function compileTextScanner(rules: EventRules): Scanner {
  const recordCode = `
    let written = offsets0[row];
    for (; bytes[at] !== 10; at++) text0.setUint8(written++, bytes[at]);
    if (at > recordStart && bytes[at - 1] === 13) written--;
    if (written === offsets0[row]) ${DECLINE}
    offsets0[row + 1] = written;
    has0 = true;`;
  return compileScanner(rules, recordCode, {});
}
