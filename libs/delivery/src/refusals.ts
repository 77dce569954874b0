// Keeps the rows that a sink refuses as dead letters, and knows from the sink's mark which of them it still lacks.

import { randomBytes } from 'node:crypto';
import type { Log } from '@tidemark/common';
import { type DeadLetter, deadLetterFrame, deadLettersOf, type Output, TOPICS } from '@tidemark/engine';
import { type DeliveryBatch, labelOf, type Mark, type Refusals, type RefusedRow } from '@tidemark/sinks';
import type { DeliveryStore } from '@tidemark/store';
import { type Route, type SinkRefusals, sinkReportsOf } from './routes.ts';

/** The letters up to this sequence are to be replayed. */
export const REPLAY_KEY = 'replay-undeliverable';
/** Stands for all of a sink's letters from a release that did not number them. */
const UNNUMBERED = { writer: 'unnumbered', number: 1 };

export interface LetterBatch {
  sequence: number;
  letters: DeadLetter[];
  sizeBytes: number;
}

export function isLetterOf({ query, origin }: SinkRefusals, letter: DeadLetter): boolean {
  return letter.kind === 'undeliverable' && letter.origin === origin && letter.queries[0] === query;
}

/** Whether the sink still lacks the letter's row. A numbered letter is known to it under any URL. */
export function isOutstanding(refusals: SinkRefusals, letter: DeadLetter, sequence: number): boolean {
  const batch = letter.batch ?? (isLetterOf(refusals, letter) ? UNNUMBERED : undefined);
  return !!batch && sequence > refusals.replayedThrough && batch.number <= (refusals.batches[batch.writer] ?? 0);
}

export function readRefusals({ config, query }: Route, mark: Mark): SinkRefusals | undefined {
  if (!query || !('url' in config)) return undefined;
  // A Redis sink does not flag a row of which it wrote a part.
  const hasUnnumbered = mark.hasRefusedRows || (config.type === 'redis' && mark.sequence > 0);
  const { batches, replayedThrough } = mark.refusals ?? {
    batches: hasUnnumbered ? { [UNNUMBERED.writer]: UNNUMBERED.number } : {},
    replayedThrough: 0,
  };
  return { query: query.name, origin: labelOf(config), batches, replayedThrough };
}

/** One process's part in one sink's refusals. It serves one write at a time. */
export class RefusalLog {
  /** Those of the write in progress. Every delivery batch's mark shares them, so the sink stores what `keep` adds. */
  private pending: Refusals = { batches: {}, replayedThrough: 0 };
  private last = { writer: '', number: 0 };

  constructor(
    private readonly store: DeliveryStore,
    private readonly route: Route,
    private readonly keepLetters: (outputs: Output[]) => Promise<void>,
    private readonly log: Log,
  ) {}

  /** Makes the delivery batches of a write that goes on from `from` carry its refusals. */
  async *track(from: Mark, deliveryBatches: AsyncIterable<DeliveryBatch>): AsyncGenerator<DeliveryBatch> {
    const { batches, replayedThrough = 0 } = readRefusals(this.route, from) ?? {};
    const refusals: Refusals = {
      batches: { ...batches },
      replayedThrough,
      storedThrough: from.refusals?.storedThrough,
    };
    this.pending = refusals;
    for await (const deliveryBatch of deliveryBatches) {
      if (deliveryBatch.replacesAfterMicros === Number.NEGATIVE_INFINITY) refusals.batches = {};
      yield { ...deliveryBatch, mark: { ...deliveryBatch.mark, refusals } };
    }
  }

  async keep(rows: readonly RefusedRow[]): Promise<void> {
    const { pending, last, route } = this;
    // If the mark lacks this writer's last batch, a higher number would cover that too.
    const batch =
      pending.batches[last.writer] === last.number
        ? { writer: last.writer, number: last.number + 1 }
        : { writer: randomBytes(6).toString('hex'), number: 1 };
    this.last = batch;
    // An older copy of a data directory gives out its sequences again.
    const { head } = await this.store.bounds(TOPICS.deadLetters);
    pending.replayedThrough = Math.min(pending.replayedThrough, head);
    const origin = labelOf(route.config);
    const queries = [route.query?.name ?? ''];
    const letters = rows.map(
      ({ json, reason, sequence }): DeadLetter => ({
        kind: 'undeliverable',
        queries,
        reason,
        origin,
        line: 0,
        event: Buffer.from(json),
        batch,
        resultSequence: sequence,
      }),
    );
    await this.keepLetters([{ topic: TOPICS.deadLetters, result: { rows: deadLetterFrame(letters) } }]);
    pending.batches[batch.writer] = batch.number;
    pending.storedThrough = (await this.store.bounds(TOPICS.deadLetters)).head;
    this.log.warn(
      `${origin} cannot take ${rows.length} of its rows (${rows[0].reason}). They are kept as dead letters.`,
    );
  }

  /** Whether the state has gone back to before letters whose rows the sink lacks. The mark drops those rows as repeats. */
  async hasLostLetters({ refusals }: Mark): Promise<boolean> {
    const { storedThrough = 0, replayedThrough = 0 } = refusals ?? {};
    if (storedThrough <= replayedThrough) return false;
    // Sizes are cheaper than the letters. In this order, new ones can only hide a loss until the next look.
    const bytesAfter = async (sequence: number): Promise<number> =>
      (await this.store.backlog(TOPICS.deadLetters, sequence))?.sizeBytes ?? 0;
    if ((await bytesAfter(storedThrough)) < (await bytesAfter(storedThrough - 1))) return false;
    return (await this.store.bounds(TOPICS.deadLetters)).trimmed < storedThrough;
  }

  /** The sequence through which a replay has been asked for, if the sink has yet to make it. */
  async replayDue(mark: Mark): Promise<number | undefined> {
    const refusals = readRefusals(this.route, mark);
    if (!refusals || Object.keys(refusals.batches).length === 0) return undefined;
    const asked = (await this.store.record({})).get(REPLAY_KEY) ?? 0;
    return asked > refusals.replayedThrough ? asked : undefined;
  }

  /** The letters, up to a sequence, whose rows the sink lacks. */
  async *outstanding(mark: Mark, through: number): AsyncGenerator<LetterBatch> {
    const refusals = readRefusals(this.route, mark);
    if (!refusals) return;
    for await (const result of this.store.results(TOPICS.deadLetters, refusals.replayedThrough)) {
      const { sequence, rows, sizeBytes } = result;
      if (sequence > through) return;
      const letters = deadLettersOf(rows).filter((letter) => isOutstanding(refusals, letter, sequence));
      if (letters.length > 0) yield { sequence, letters, sizeBytes };
    }
  }

  /** For a sink that has gone back to `from`: the letters that it has forgotten, of results up to `trimmed`. */
  async forgotten(from: Mark, trimmed: number): Promise<DeadLetter[]> {
    const report = (await sinkReportsOf(this.store)).get(this.route.id);
    if (!report?.refusals) return [];
    const collect = async (mark: Mark): Promise<DeadLetter[]> => {
      const batches: DeadLetter[][] = [];
      for await (const { letters } of this.outstanding(mark, Number.POSITIVE_INFINITY)) batches.push(letters);
      return batches.flat();
    };
    // A row that was refused again at a replay has two letters, and the sink may remember the first.
    const textOf = ({ event }: DeadLetter): string => Buffer.from(event).toString();
    const remembered = new Set((await collect(from)).map(textOf));
    return (await collect({ ...from, refusals: report.refusals })).filter(
      (letter) => (letter.resultSequence ?? report.sequence) <= trimmed && !remembered.has(textOf(letter)),
    );
  }

  /** Notes that the write in progress replays these, which are all up to a sequence. Returns whether none are left. */
  async settle(from: Mark, replayed: readonly LetterBatch[], through: number): Promise<boolean> {
    const { pending } = this;
    pending.replayedThrough = through;
    let finished = replayed.map(({ letters }) => letters[0].batch ?? UNNUMBERED);
    // Unnumbered letters are older than any others, so the next one tells whether they are all behind.
    if (finished.includes(UNNUMBERED)) {
      for await (const { letters } of this.outstanding({ ...from, refusals: pending }, Number.POSITIVE_INFINITY)) {
        if (!letters[0].batch) finished = finished.filter((batch) => batch !== UNNUMBERED);
        break;
      }
    }
    for (const { writer, number } of finished) if (pending.batches[writer] === number) delete pending.batches[writer];
    const hasDeleted = (await this.store.bounds(TOPICS.deadLetters)).trimmed > 0;
    return Object.keys(pending.batches).length === 0 && !hasDeleted;
  }
}
