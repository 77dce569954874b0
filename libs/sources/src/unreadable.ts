import { messageOf, RunError } from '@tidemark/common';

export function unreadable(path: string, error: unknown): RunError {
  return new RunError(`cannot read ${path}: ${messageOf(error)}`, 'Make it readable or move it away, and run again.');
}
