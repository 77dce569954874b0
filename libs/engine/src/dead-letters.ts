import {
  BLOB,
  bytesAt,
  type Column,
  type Frame,
  FrameBuilder,
  integerAt,
  LONG,
  STRING,
  storagesOf,
  textAt,
} from '@tidemark/formats';

export const DEAD_LETTER_KINDS = ['rejected', 'late', 'failed', 'undeliverable'] as const;

/** A record that was not a valid event, an event that some queries did not count, or a row that a sink can never take. */
export interface DeadLetter {
  kind: (typeof DEAD_LETTER_KINDS)[number];
  /** The queries that did not count it; empty when it was rejected for all. */
  queries: string[];
  reason: string;
  origin: string;
  line: number;
  /** A rejected record exactly as it came, or an event or row as JSON. */
  event: Uint8Array;
  header?: string;
  /** An event's `_position` in the archive. */
  position?: number;
  /** The rows that one write to a sink refused are a batch, which the sink's mark names if the write took effect. */
  batch?: { writer: string; number: number };
  /** With a batch: the sequence of the result that the row came in. */
  resultSequence?: number;
}

const COLUMNS: readonly Column[] = [
  { name: 'kind', type: STRING },
  { name: 'queries', type: STRING },
  { name: 'reason', type: STRING },
  { name: 'origin', type: STRING },
  { name: 'line', type: LONG },
  { name: 'event', type: BLOB },
  { name: 'header', type: STRING },
  { name: 'position', type: LONG },
];
/** Only a frame of letters with a batch has these. */
const BATCH_COLUMNS: readonly Column[] = [
  { name: 'writer', type: STRING },
  { name: 'number', type: LONG },
  { name: 'result_sequence', type: LONG },
];

/** Encodes a run of equal texts once. Letters come by the thousand, and most of their text repeats. */
function runEncoder(): (text: string) => Uint8Array {
  let last = { text: '', bytes: Buffer.alloc(0) };
  return (text) => {
    if (text !== last.text) last = { text, bytes: Buffer.from(text) };
    return last.bytes;
  };
}

export function deadLetterFrame(letters: readonly DeadLetter[]): Frame {
  const frame = new FrameBuilder(storagesOf(letters[0]?.batch ? [...COLUMNS, ...BATCH_COLUMNS] : COLUMNS));
  const [kindOf, queriesOf, reasonOf, originOf, headerOf] = Array.from({ length: 5 }, runEncoder);
  for (const { kind, queries, reason, origin, line, event, header, position, batch, resultSequence } of letters) {
    frame.appendValues([
      kindOf(kind),
      queriesOf(queries.join()),
      reasonOf(reason),
      originOf(origin),
      line,
      event,
      header === undefined ? null : headerOf(header),
      position ?? null,
      batch?.writer ?? null,
      batch?.number ?? null,
      resultSequence ?? null,
    ]);
  }
  return frame;
}

export function deadLettersOf({ rowCount, vectors }: Frame): DeadLetter[] {
  const [kinds, queries, reasons, origins, lines, events, headers, positions, writers, numbers, sequences] = vectors;
  return Array.from({ length: rowCount }, (_, row) => ({
    kind: textAt(kinds, row) as DeadLetter['kind'],
    queries: textAt(queries, row).split(',').filter(Boolean),
    reason: textAt(reasons, row),
    origin: textAt(origins, row),
    line: Number(integerAt(lines, row)),
    event: bytesAt(events, row),
    header: headers.nulls[row] ? undefined : textAt(headers, row),
    position: positions.nulls[row] ? undefined : Number(integerAt(positions, row)),
    batch: writers && { writer: textAt(writers, row), number: Number(integerAt(numbers, row)) },
    resultSequence: sequences && Number(integerAt(sequences, row)),
  }));
}
