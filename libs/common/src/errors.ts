/** A fault that the user can act on. Its message says what happened, where, and what to do. */
export class TidemarkError extends Error {
  constructor(what: string, remedy?: string, options?: ErrorOptions) {
    super(remedy ? `${what}\n${remedy}` : what, options);
  }
}

/** Bad usage or a bad pipeline file: exit status 2. */
export class UsageError extends TidemarkError {}

/** A failure while running: exit status 1. */
export class RunError extends TidemarkError {}

export function messageOf(error: unknown): string {
  // A refused connection to a name with several addresses has no message of its own.
  if (error instanceof AggregateError && !error.message) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}
