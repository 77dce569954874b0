import { alignedLines } from '@tidemark/sinks';
import { fetchStatuses, postCheckpoint } from '../admin-client.ts';
import type { Terminal } from '../terminal/terminal.ts';

/** Unlike `checkpoint take`, it needs neither the pipeline files nor a way to Redis. */
export async function requestCheckpoint(
  name: string | undefined,
  { url }: { url: string },
  terminal: Terminal,
): Promise<void> {
  const rows: string[][] = [];
  for (const pipeline of await fetchStatuses(url, name)) {
    const { id, taken_at: takenAt } = await postCheckpoint(url, pipeline.name);
    rows.push([pipeline.name, id, takenAt]);
  }
  await terminal.print(alignedLines(['pipeline', 'checkpoint', 'taken at'], rows, []));
}
