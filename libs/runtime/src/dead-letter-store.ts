import { isUtf8 } from 'node:buffer';
import { type DeadLetter, deadLettersOf, STREAMS } from '@tidemark/engine';
import type { FormatConfig } from '@tidemark/pipeline';
import type { Input, Source } from '@tidemark/sources';
import type { EventLog, Outbox } from '@tidemark/store';

/** The last letter that was replayed, as its result's sequence and its index there. */
const REPLAYED_NOTE = 'replayed';

export interface StoredLetter extends DeadLetter {
  id: readonly [sequence: number, index: number];
  createdAtMs: number;
}

/** A late event's window is sealed for good, and a damaged file left no record, so only rejected records qualify. */
function isReplayable({ kind, event }: DeadLetter): boolean {
  return kind === 'rejected' && event.length > 0;
}

/** The letters, oldest first, without those that have been replayed. */
export async function* storedLetters(store: EventLog & Outbox): AsyncGenerator<StoredLetter> {
  const [replayedSequence, replayedIndex]: StoredLetter['id'] = JSON.parse(
    (await store.notes()).get(REPLAYED_NOTE) ?? '[0,0]',
  );
  for await (const { rows, sequence, createdAtMs } of store.results(STREAMS.deadLetters, 0)) {
    for (const [index, letter] of deadLettersOf(rows).entries()) {
      const isPast = sequence < replayedSequence || (sequence === replayedSequence && index <= replayedIndex);
      if (!isPast || !isReplayable(letter)) yield { ...letter, id: [sequence, index], createdAtMs };
    }
  }
}

function inputOf({ id, origin, line, event, header }: StoredLetter, format: FormatConfig): Input {
  const headerText = header === undefined || format.type !== 'csv' || !format.header ? '' : `${header}\n`;
  const bytes = Buffer.concat([Buffer.from(headerText), event, Buffer.from('\n')]);
  return {
    origin,
    // A record that is valid UTF-8 was converted when it was first read.
    format: isUtf8(event) ? { ...format, encoding: undefined } : format,
    linesRead: 0,
    lineShift: line - headerText.split('\n').length,
    open: async function* () {
      yield bytes;
    },
    positionAt: () => new Map([[REPLAYED_NOTE, JSON.stringify(id)]]),
  };
}

/** `source`, with the rejected records read again as one batch before any new input. */
export function withReplay(source: Source, store: EventLog & Outbox, format: FormatConfig): Source {
  async function* inputs(): AsyncGenerator<Input> {
    for await (const letter of storedLetters(store)) if (isReplayable(letter)) yield inputOf(letter, format);
  }
  return {
    async *batches(positions, signal) {
      let isFirst = true;
      for await (const batch of source.batches(positions, signal)) {
        yield batch;
        if (isFirst) yield { extent: new Map(), inputs: inputs() };
        isFirst = false;
      }
    },
  };
}
