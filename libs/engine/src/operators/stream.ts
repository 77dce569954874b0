import type { Vector } from '@tidemark/formats';
import { rowsWhere } from '@tidemark/formats';
import { isBlocklistName } from '@tidemark/pipeline';
import type { StreamPlan } from '@tidemark/sql';
import { longKeys } from '../limits.ts';
import { EntryOrigin } from './entry-origin.ts';
import type { Batch, Operator, OperatorContext } from './operator.ts';

/** Of things that line up with a stream's columns, those of these columns. */
export function pickNamed<T>({ columns }: StreamPlan, all: readonly T[], names: readonly string[] = []): T[] {
  return names.map((name) => all[columns.findIndex((column) => column.name === name)]);
}

/** Passes on a stream's events, but for those whose keys are too long for its dedupe or its blocklist to judge. */
export class StreamSource implements Operator {
  private readonly readers: string[];

  constructor(
    private readonly stream: StreamPlan,
    private readonly context: OperatorContext,
  ) {
    const readers = [...context.plan.upstream].filter(
      ([name, { streams }]) => !isBlocklistName(name) && streams.includes(stream.name),
    );
    this.readers = readers.map(([name]) => name);
  }

  push(batch: Batch): Promise<void> {
    const { stream, context } = this;
    const { frame, rows, origin } = batch;
    const { dedupe, blocklist } = stream.config;
    const { maxKeyBytes } = context.plan.pipeline.limits;
    const named = (names?: readonly string[]): Vector[] => pickNamed(stream, frame.vectors, names);
    const failures = [
      ...longKeys('blocklist', [...named(blocklist?.key), ...named(blocklist?.per)], rows, maxKeyBytes),
      ...longKeys('dedupe', named(dedupe?.key), rows, maxKeyBytes),
    ];
    if (failures.length === 0) return context.emit(batch);
    // Like any event that fails, it is archived, and has a letter for each query.
    for (const query of this.readers) for (const { row, reason } of failures) origin.reportFailure(row, query, reason);
    const unjudged = new Set(failures.map(({ row }) => row));
    if (origin instanceof EntryOrigin) origin.unjudged.push(...unjudged);
    return context.emit({ ...batch, rows: rowsWhere(rows, (row) => !unjudged.has(row)) });
  }
}
