import { RunError } from '@tidemark/common';
import { ConflictError } from '@tidemark/disk';

/** The writer's lease, or its idea of the state, is out of date. It should start again from what the store holds. */
export class FencedError extends RunError {}

/** The store cannot be reached, or cannot take a write, for now. The write may or may not have happened. */
export class UnavailableError extends RunError {}

/** The store no longer holds what it was given. */
export class StateLostError extends RunError {}

/** Another process has since put a different revision of the pipeline in force. */
export class OutdatedError extends RunError {}

/** Whether starting over is all that it takes. */
export function isPassing(error: unknown): boolean {
  return error instanceof FencedError || error instanceof UnavailableError || error instanceof ConflictError;
}
