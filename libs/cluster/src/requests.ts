// Asking the sealer for something, whichever process it is in: the asker raises one peak, and the sealer another.

import type { Peaks } from '@tidemark/engine';
import type { RedisStore } from '@tidemark/store/redis';

export type Request = 'checkpoint' | 'flush';

/** Returns the request's number. */
export async function ask(store: RedisStore, request: Request): Promise<number> {
  const peaks = await store.record({});
  const number = Math.max(peaks.get(`asked:${request}`) ?? 0, peaks.get(`answered:${request}`) ?? 0) + 1;
  await pollAnswer(store, request, number);
  await store.announce('committed');
  return number;
}

/** Whether it has been answered. It asks again each time, since Redis may have lost the question. */
export async function pollAnswer(store: RedisStore, request: Request, number: number): Promise<boolean> {
  return isAnswered(await store.record({ peaks: new Map([[`asked:${request}`, number]]) }), request, number);
}

/** The number of the latest request, if it is still open. */
export function openRequest(peaks: Peaks, request: Request): number | undefined {
  const asked = peaks.get(`asked:${request}`) ?? 0;
  return isAnswered(peaks, request, asked) ? undefined : asked;
}

function isAnswered(peaks: Peaks, request: Request, number: number): boolean {
  return (peaks.get(`answered:${request}`) ?? 0) >= number;
}

export async function answer(store: RedisStore, request: Request, number: number): Promise<void> {
  await store.record({ peaks: new Map([[`answered:${request}`, number]]) });
}
