import { GroupLimitError } from '@tidemark/engine';
import type { Store } from '@tidemark/store';

/** Passes an error on. A stop at a limit first saves the log, since a pipe or a socket cannot give its events again. */
export async function stopWith(error: unknown, store: Store): Promise<never> {
  if (error instanceof GroupLimitError) await store.secure();
  throw error;
}
