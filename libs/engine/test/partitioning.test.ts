import { allRows, encodeFrame, takeRows, vectorOf } from '@tidemark/formats';
import { expect, test } from 'vitest';
import { lineOf, partitionsByLine, splitEntry } from '../src/index.ts';

const ROW_COUNT = 40_000;
const numbers = Array.from({ length: ROW_COUNT }, (_, row) => (row % 11 === 0 ? null : row));
const texts = numbers.map((row) => (row === null ? null : 'é'.repeat(row % 23)));
const events = { rowCount: ROW_COUNT, vectors: [vectorOf('bytes', texts), vectorOf('int64', numbers)] };

test.each([
  ['every line', 8190, undefined],
  ['every other line', 0, allRows(ROW_COUNT).map((row) => row * 2)],
])('events on %s are dealt out in runs of 8,192 lines, with their values', (_, linesBefore, lines) => {
  const entry = { type: 'events', events, columns: [], origin: 'test', linesBefore, lines, rejected: [] };
  const parts = splitEntry(entry, partitionsByLine(entry, 1, 3), 3);
  for (const [partition, part] of parts.entries()) {
    const rows = allRows(ROW_COUNT).filter((row) => (1 + Math.floor(lineOf(entry, row) / 8192)) % 3 === partition);
    expect(Buffer.compare(encodeFrame(part.events), encodeFrame(takeRows(events, rows)))).toBe(0);
    expect(rows.every((row, index) => lineOf(part, index) === lineOf(entry, row))).toBe(true);
  }
});
