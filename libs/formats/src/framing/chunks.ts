/** A chunk is valid only until the next is asked for, so that its memory can be used again. */
export type Chunks = AsyncIterable<Buffer>;

/** Reads until `isEnough` accepts the bytes so far, and returns them with a stream that starts again from the top. */
export async function peek(
  chunks: Chunks,
  isEnough: (head: Buffer) => boolean,
): Promise<{ head: Buffer; chunks: Chunks }> {
  const iterator = chunks[Symbol.asyncIterator]();
  let head: Buffer = Buffer.alloc(0);
  let failure: { error: unknown } | undefined;
  try {
    while (!isEnough(head)) {
      head = Buffer.from(head);
      const next = await iterator.next();
      if (next.done) break;
      head = head.length === 0 ? next.value : Buffer.concat([head, next.value]);
    }
  } catch (error) {
    // What came before a fault is still good, so the fault keeps its place in the stream.
    failure = { error };
  }
  async function* again(): AsyncGenerator<Buffer> {
    try {
      if (head.length > 0) yield head;
      if (failure) throw failure.error;
      for (let next = await iterator.next(); !next.done; next = await iterator.next()) yield next.value;
    } finally {
      await iterator.return?.();
    }
  }
  return { head, chunks: again() };
}
