import { printable } from '@tidemark/common';
import { type Column, type Frame, valueText } from '@tidemark/formats';
import stringWidth from 'string-width';

const NUMERIC_KINDS = ['integer', 'decimal', 'double'];
/** A longer value is shown whole, but does not widen every other row. */
const MAX_PADDED_WIDTH = 80;

function widthOf(text: string): number {
  return /^[ -~]*$/.test(text) ? text.length : stringWidth(text);
}

/** Lines of aligned text under a ruled header. */
export function alignedLines(
  header: readonly string[],
  rows: readonly (readonly string[])[],
  isRightAligned: readonly boolean[],
): string[] {
  const cells = [header, ...rows].map((row) => row.map(printable));
  const widths = header.map((_, column) =>
    cells.reduce((width, row) => Math.max(width, Math.min(MAX_PADDED_WIDTH, widthOf(row[column]))), 0),
  );
  const lineOf = (row: readonly string[]): string => {
    const padded = row.map((cell, column) => {
      const padding = ' '.repeat(Math.max(0, widths[column] - widthOf(cell)));
      return isRightAligned[column] ? padding + cell : cell + padding;
    });
    return padded.join('  ').trimEnd();
  };
  return [cells[0], widths.map((width) => '─'.repeat(width)), ...cells.slice(1)].map(lineOf);
}

export function tableLines(columns: readonly Column[], frames: readonly Frame[]): string[] {
  const cellOf = ({ vectors }: Frame, row: number, { type }: Column, column: number): string => {
    if (vectors[column].nulls[row] !== 0) return 'NULL';
    const text = valueText(type, vectors[column], row);
    return type.kind === 'timestamp' ? text.replace('.000Z', 'Z') : text;
  };
  const rows = frames.flatMap((frame) =>
    Array.from({ length: frame.rowCount }, (_, row) =>
      columns.map((column, index) => cellOf(frame, row, column, index)),
    ),
  );
  return alignedLines(
    columns.map(({ name }) => name),
    rows,
    columns.map(({ type }) => NUMERIC_KINDS.includes(type.kind)),
  );
}
