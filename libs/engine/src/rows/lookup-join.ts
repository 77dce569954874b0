import type { Column, Frame, Vector } from '@tidemark/formats';
import { allRows, KeyTable, rowsWhere } from '@tidemark/formats';
import type { JoinKind, JoinStep, RowExpression, RowFailure, RowResults, RowStep } from '@tidemark/sql';
import { type DuckConnection, RowProgram } from '@tidemark/sql';
import { gather, placedAt } from './expanded-rows.ts';

/** The rows of each lookup table, by its name. A table that is read again is a new frame. */
export type Lookups = ReadonlyMap<string, Frame>;

export interface Matches {
  /** Pairs of a row and a row of the table, or -1 for none, in the order of both. */
  parents: Int32Array;
  tableRows: Int32Array;
  failures: RowFailure[];
}

interface TableIndex {
  keys: KeyTable;
  /** The table's rows of a key are a chain, in their order, that ends with -1. */
  firstOfKey: Int32Array;
  next: Int32Array;
  /** No key has two rows. */
  isUnique: boolean;
}

/** Pairs are tried against the other conditions this many at a time, however many share a key. */
const PAIRS_PER_TRIAL = 65_536;

/** Every partition in a process shares one index of a table. */
const indexes = new WeakMap<Frame, WeakMap<JoinStep, Promise<TableIndex>>>();

function withoutNulls(rows: Int32Array, keys: readonly Vector[]): Int32Array {
  const nullable = keys.filter(({ nulls }) => nulls.includes(1));
  return nullable.length === 0 ? rows : rowsWhere(rows, (row) => nullable.every(({ nulls }) => nulls[row] === 0));
}

interface Pairs {
  parents: number[];
  tableRows: number[];
}

function withUnmatched(rows: Int32Array, matched: Pairs): Pairs {
  const all: Pairs = { parents: [], tableRows: [] };
  let pair = 0;
  for (const row of rows) {
    do {
      all.tableRows.push(matched.parents[pair] === row ? matched.tableRows[pair++] : -1);
      all.parents.push(row);
    } while (matched.parents[pair] === row);
  }
  return all;
}

function pairsOfKind(kind: JoinKind, rows: Int32Array, matched: Pairs): Pairs {
  if (kind === 'inner') return matched;
  if (kind === 'left') return withUnmatched(rows, matched);
  const hasMatch = new Set(matched.parents);
  const parents = [...rows].filter((row) => hasMatch.has(row) === (kind === 'semi'));
  return { parents, tableRows: parents.map(() => -1) };
}

/** With no other condition, a row has one match or none, so no pairs need be listed. */
function matchUnique(
  kind: JoinKind,
  rows: Int32Array,
  numbers: Int32Array,
  index: TableIndex,
): Omit<Matches, 'failures'> {
  const { firstOfKey, next } = index;
  const parents = new Int32Array(rows.length);
  const tableRows = new Int32Array(rows.length);
  // Where every row of the table has a key, each key's number is its row.
  const isDense = firstOfKey.length === next.length;
  const [keepsMatched, keepsUnmatched] = [kind !== 'anti', kind === 'anti' || kind === 'left'];
  let count = 0;
  for (let at = 0; at < rows.length; at++) {
    const number = numbers[at];
    if (number < 0 ? !keepsUnmatched : !keepsMatched) continue;
    parents[count] = rows[at];
    tableRows[count++] = isDense || number < 0 ? number : firstOfKey[number];
  }
  if (kind === 'semi') tableRows.fill(-1);
  return {
    parents: count === rows.length ? rows : parents.subarray(0, count),
    tableRows: tableRows.subarray(0, count),
  };
}

/** Finds each row's matches in a lookup table. */
export class LookupJoin {
  private readonly readByConditions: Set<number>;

  constructor(
    private readonly step: JoinStep & RowStep,
    private readonly inputs: Column[],
    private readonly connection: DuckConnection,
  ) {
    this.readByConditions = new Set(step.conditions.flatMap(({ reads }) => reads));
  }

  async match(frame: Frame, rows: Int32Array, table: Frame): Promise<Matches> {
    const tableIndex = await this.indexOf(table);
    const { keys, firstOfKey, next, isUnique } = tableIndex;
    const keyed = await this.run({ values: this.step.eventKeys }, frame, rows);
    const numbers = keys.find(keyed.values, keyed.rows);
    if (isUnique && this.step.conditions.length === 0)
      return { ...matchUnique(this.step.kind, keyed.rows, numbers, tableIndex), failures: keyed.failures };
    const found: Pairs & { failures: RowFailure[] } = { parents: [], tableRows: [], failures: keyed.failures };
    let trial: Pairs = { parents: [], tableRows: [] };
    for (let index = 0; index < numbers.length; index++) {
      for (
        let tableRow = numbers[index] < 0 ? -1 : firstOfKey[numbers[index]];
        tableRow >= 0;
        tableRow = next[tableRow]
      ) {
        trial.parents.push(keyed.rows[index]);
        if (trial.tableRows.push(tableRow) < PAIRS_PER_TRIAL) continue;
        await this.keepMatching(frame, table, trial, found);
        trial = { parents: [], tableRows: [] };
      }
    }
    await this.keepMatching(frame, table, trial, found);
    const { parents, tableRows } = pairsOfKind(this.step.kind, keyed.rows, found);
    return { parents: Int32Array.from(parents), tableRows: Int32Array.from(tableRows), failures: found.failures };
  }

  private async keepMatching(
    frame: Frame,
    table: Frame,
    trial: Pairs,
    found: Pairs & { failures: RowFailure[] },
  ): Promise<void> {
    const { conditions, firstInput } = this.step;
    const isRead = (input: number): boolean => this.readByConditions.has(input);
    const vectors =
      conditions.length === 0
        ? []
        : [
            ...gather(frame.vectors, Int32Array.from(trial.parents), isRead),
            ...gather(table.vectors, Int32Array.from(trial.tableRows), (column) => isRead(firstInput + column)),
          ];
    const rowCount = trial.parents.length;
    const passed = await this.run({ filters: conditions }, { rowCount, vectors }, allRows(rowCount));
    for (const pair of passed.rows) {
      found.parents.push(trial.parents[pair]);
      found.tableRows.push(trial.tableRows[pair]);
    }
    for (const { row, reason } of passed.failures) found.failures.push({ row: trial.parents[row], reason });
  }

  private indexOf(table: Frame): Promise<TableIndex> {
    const ofTable = indexes.get(table) ?? new WeakMap<JoinStep, Promise<TableIndex>>();
    const index = ofTable.get(this.step) ?? this.buildIndex(table);
    indexes.set(table, ofTable.set(this.step, index));
    return index;
  }

  /** A row whose key is NULL, or cannot be computed, matches nothing. */
  private async buildIndex({ rowCount, vectors }: Frame): Promise<TableIndex> {
    const { tableKeys, firstInput } = this.step;
    const keyed = await this.run(
      { values: tableKeys },
      { rowCount, vectors: placedAt(firstInput, vectors) },
      allRows(rowCount),
    );
    const rows = withoutNulls(keyed.rows, keyed.values);
    const keys = new KeyTable(tableKeys.map(({ type }) => type.storage));
    const numbers = keys.numbersOf(keyed.values, rows);
    const index = {
      keys,
      firstOfKey: new Int32Array(keys.rowCount).fill(-1),
      next: new Int32Array(rowCount),
      isUnique: keys.rowCount === rows.length,
    };
    for (let at = rows.length - 1; at >= 0; at--) {
      index.next[rows[at]] = index.firstOfKey[numbers[at]];
      index.firstOfKey[numbers[at]] = rows[at];
    }
    return index;
  }

  private run(
    program: { filters?: RowExpression[]; values?: RowExpression[] },
    frame: Frame,
    rows: Int32Array,
  ): Promise<RowResults> {
    return new RowProgram({ inputs: this.inputs, filters: [], values: [], ...program }, this.connection).run(
      frame,
      rows,
    );
  }
}
