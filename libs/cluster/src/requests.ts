// Asking the sealer for something, whichever process it is in: the asker raises one high-water mark, and the sealer another.

import type { HighWaterMarks } from '@tidemark/engine';
import type { RedisStore } from '@tidemark/store/redis';

export type Request = 'checkpoint' | 'flush';

/** Returns the request's number. */
export async function ask(store: RedisStore, request: Request): Promise<number> {
  const highWater = await store.record({});
  const number = Math.max(highWater.get(`asked:${request}`) ?? 0, highWater.get(`answered:${request}`) ?? 0) + 1;
  await pollAnswer(store, request, number);
  // A leader that follows a stream, or is of an earlier release, listens only for commits.
  await Promise.all([store.announce('asked'), store.announce('committed')]);
  return number;
}

/** Whether it has been answered. It asks again each time, since Redis may have lost the question. */
export async function pollAnswer(store: RedisStore, request: Request, number: number): Promise<boolean> {
  return isAnswered(await store.record({ highWater: new Map([[`asked:${request}`, number]]) }), request, number);
}

/** The number of the latest request, if it is still open. */
export function openRequest(highWater: HighWaterMarks, request: Request): number | undefined {
  const asked = highWater.get(`asked:${request}`) ?? 0;
  return isAnswered(highWater, request, asked) ? undefined : asked;
}

function isAnswered(highWater: HighWaterMarks, request: Request, number: number): boolean {
  return (highWater.get(`answered:${request}`) ?? 0) >= number;
}

export async function answer(store: RedisStore, request: Request, number: number): Promise<void> {
  await store.record({ highWater: new Map([[`answered:${request}`, number]]) });
  await store.announce('answered');
}
