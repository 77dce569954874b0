/** Runs `source` up to `depth` items ahead of its reader. Unlike filling a buffer first, it never delays an item. */
export async function* readAhead<T>(source: AsyncIterable<T>, depth: number): AsyncGenerator<T> {
  const iterator = source[Symbol.asyncIterator]();
  const queue: Promise<IteratorResult<T>>[] = [];
  try {
    for (;;) {
      while (queue.length < depth) {
        const next = iterator.next();
        // A failure surfaces when its turn comes; until then it must not count as unhandled.
        next.catch(() => {});
        queue.push(next);
      }
      const result = await queue.shift();
      if (!result || result.done) return;
      yield result.value;
    }
  } finally {
    // Not awaited: the source may be blocked on a pipe.
    iterator.return?.().catch(() => {});
  }
}
