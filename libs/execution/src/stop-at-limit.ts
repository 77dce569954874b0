import { LimitError } from '@tidemark/engine';
import type { Store } from '@tidemark/store';

/** Passes an error on. A stop at a limit first saves the log, since a pipe or a socket cannot give its events again. */
export async function stopWith(error: unknown, store: Pick<Store, 'secure'>): Promise<never> {
  if (error instanceof LimitError) await store.secure();
  throw error;
}
