import { relative } from 'node:path';
import { isUrl, printable } from '@tidemark/common';

/** A path for messages: from the working directory if it is below it. */
export function shownPath(path: string): string {
  if (isUrl(path)) return printable(path);
  const fromHere = relative('', path) || '.';
  return printable(fromHere.startsWith('..') ? path : fromHere);
}
