import type { ColumnOutline, QueryOutline } from '@tidemark/api';
import type { VNode } from 'preact';
import { brief, formatInstant } from '../format.ts';
import { Badge, Scroller } from '../parts/basics.tsx';
import { Chart } from '../parts/chart.tsx';
import { formatAmount, type Row, toNumber, toText } from './rows.ts';
import { isNumeric, type Shape } from './shape.ts';

const MAX_BARS = 7;
const MAX_CELL_LENGTH = 500;

export interface ViewProps {
  query: QueryOutline;
  shape: Shape;
  rows: Row[];
  isOpen(row: Row): boolean;
}

function readCell(value: unknown, column: ColumnOutline): string {
  if (typeof value === 'string' && column.type.startsWith('TIMESTAMP')) return formatInstant(value);
  // A key is a name even when it is a number, so it gets no commas.
  const text = column.role === 'value' && isNumeric(column) ? formatAmount(value, column.type) : toText(value);
  return text.length > MAX_CELL_LENGTH ? `${text.slice(0, MAX_CELL_LENGTH)}…` : text;
}

export function Table({ query: { name, columns }, rows, isOpen }: ViewProps): VNode {
  const chooseClass = (column: ColumnOutline): string => (isNumeric(column) ? 'number' : '');
  const marksOpen = rows.some(isOpen);
  return (
    <Scroller label={`Rows of ${name}`}>
      <table>
        <thead>
          <tr>
            {columns.map((column) => (
              <th key={column.name} scope="col" class={chooseClass(column)} title={column.type}>
                {column.name}
              </th>
            ))}
            {marksOpen && <th scope="col" aria-label="State" />}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, index) => (
            <tr key={index}>
              {columns.map((column) => (
                <td
                  key={column.name}
                  class={row[column.name] === null ? `${chooseClass(column)} note` : chooseClass(column)}
                >
                  {readCell(row[column.name], column)}
                </td>
              ))}
              {marksOpen && <td>{isOpen(row) && <Badge tone="plain">open</Badge>}</td>}
            </tr>
          ))}
        </tbody>
      </table>
    </Scroller>
  );
}

function Lines({ query, shape: { time, measures }, rows, isOpen }: ViewProps): VNode {
  const readTime = (row: Row): number => Date.parse(toText(row[time?.name ?? '']));
  const inOrder = [...rows].sort((a, b) => readTime(a) - readTime(b));
  const lines = measures.map((column) => ({
    label: column.name,
    values: inOrder.map((row) => toNumber(row[column.name])),
    texts: inOrder.map((row) => readCell(row[column.name], column)),
  }));
  return (
    <Chart
      label={`${query.name} by window`}
      timesMs={inOrder.map(readTime)}
      lines={lines}
      format={brief}
      height={176}
      openFrom={inOrder.filter((row) => !isOpen(row)).length}
    />
  );
}

function Bars({ shape: { time, labels, measures }, rows, isOpen }: ViewProps): VNode {
  const [measure] = measures;
  const shown = rows.filter((row) => !time || row[time.name] === rows[0][time.name]).slice(0, MAX_BARS);
  const formatSize = (row: Row): number => Math.abs(toNumber(row[measure.name]) ?? 0);
  const longest = Math.max(...shown.map(formatSize)) || 1;
  return (
    <figure class="chart">
      <figcaption>
        <span class="key line-0">{`${measure.name} by ${labels.map(({ name }) => name).join(', ')}`}</span>
        {time && (
          <span class="when">
            {`${time.role === 'window_end' ? 'to' : 'from'} ${readCell(rows[0][time.name], time)}`}
            {isOpen(rows[0]) && ', open'}
          </span>
        )}
      </figcaption>
      <ol class="bars">
        {shown.map((row, index) => {
          const label = labels.map((column) => readCell(row[column.name], column)).join(' · ');
          const isNegative = (toNumber(row[measure.name]) ?? 0) < 0;
          return (
            <li key={index}>
              <span title={label}>{label}</span>
              <i class={isNegative ? 'line-1' : 'line-0'} style={{ width: `${(100 * formatSize(row)) / longest}%` }} />
              <b>{readCell(row[measure.name], measure)}</b>
            </li>
          );
        })}
      </ol>
    </figure>
  );
}

function Figures({ shape: { measures }, rows: [row] }: ViewProps): VNode {
  return (
    <dl class="figures">
      {measures.map((column) => (
        <div key={column.name}>
          <dt>{column.name}</dt>
          <dd>{readCell(row[column.name], column)}</dd>
        </div>
      ))}
    </dl>
  );
}

export const CHARTS = { lines: Lines, bars: Bars, figures: Figures };
