import { relative } from 'node:path';
import { printable } from '@tidemark/common';

/** A path for messages: from the working directory if it is below it. */
export function shownPath(path: string): string {
  const fromHere = relative('', path) || '.';
  return printable(fromHere.startsWith('..') ? path : fromHere);
}
