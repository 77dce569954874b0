import { printable } from '@tidemark/common';
import { type Frame, FrameBuilder, jsonRowWriter, storagesOf } from '@tidemark/formats';
import type pg from 'pg';
import type { DeliveryBatch, RefusedRow } from '../sink.ts';
import type { KeyClaims } from './key-claims.ts';
import { firstStoredAfter, roundTime } from './rounded-windows.ts';
import { attempt } from './savepoint.ts';
import type { TableSql } from './table-sql.ts';

const ROWS_PER_STATEMENT = 10_000;
/** Bad data, a broken constraint, and a value past a limit: the same row would fail again. */
const HOPELESS = /^(22|23|54)/;

const VIOLATIONS = { notNull: '23502', foreignKey: '23503', unique: '23505', check: '23514' };

interface Refusal {
  row: number;
  reason: string;
  code?: string;
}

/** Applies some rows of a frame, and returns those that it left out because another key has their place. */
type Action = (rows: readonly number[]) => Promise<readonly number[]>;

/** A missing parent row or partition, or a required column that the query lacks, is the table's fault, and may be mended. */
function isRowsFault({ code = '', column, constraint, dataType }: pg.DatabaseError, { bindings }: TableSql): boolean {
  if (code === VIOLATIONS.notNull) {
    const filled = bindings.flatMap((binding) => [binding.column, binding.copy ?? binding.column]);
    return filled.some(({ name, domain }) => (column === undefined ? domain === dataType : name === column));
  }
  if (code === VIOLATIONS.check) return constraint !== undefined;
  return code !== VIOLATIONS.foreignKey && HOPELESS.test(code);
}

const everyRow = ({ rowCount }: Frame): number[] => [...Array(rowCount).keys()];

/** The rows, grouped by which of these columns are not NULL. */
function byPresent(
  { vectors }: Frame,
  rows: readonly number[],
  columns: readonly number[],
): Iterable<{ present: number[]; members: number[] }> {
  const groups = new Map<string, { present: number[]; members: number[] }>();
  for (const row of rows) {
    const present = columns.filter((column) => vectors[column].nulls[row] === 0);
    const group = groups.get(present.join()) ?? { present, members: [] };
    groups.set(present.join(), group);
    group.members.push(row);
  }
  return groups.values();
}

/** Applies delivery batches to a table, within the caller's transaction. */
export class RowWriter {
  readonly refused: RefusedRow[] = [];

  constructor(
    private readonly client: pg.ClientBase,
    private readonly sql: TableSql,
    private readonly claims: KeyClaims | undefined,
  ) {}

  async apply({ rows, removed, mark }: DeliveryBatch): Promise<void> {
    const { keys, query } = this.sql;
    if (removed) await (keys ? this.removeByKey(removed, everyRow(removed), keys) : this.removeCopies(removed));
    const refusals = await (keys ? this.upsertAll(rows, keys) : this.insert(rows));
    const jsonOf = jsonRowWriter(query.output);
    for (const { row, reason } of refusals.sort((a, b) => a.row - b.row))
      this.refused.push({ sequence: mark.sequence, json: jsonOf(rows, row), reason });
  }

  /** Removes the rows of windows that end after this time. Those with a key in `spared` stay, to be updated. */
  async clearAfter(endMicros: number, unitMicros: number, spared: readonly Frame[] = []): Promise<void> {
    const { client, sql, claims } = this;
    const { keys = [], query } = sql;
    let test = 'true';
    if (query.windowColumn === undefined || !Number.isFinite(endMicros)) await claims?.releaseAll();
    else {
      const fromMicros = firstStoredAfter(query, endMicros, unitMicros);
      test = sql.timeTest(query.windowColumn, '>=', fromMicros);
      await claims?.releaseByTime('>=', fromMicros);
    }
    const kept = new FrameBuilder(storagesOf(query.output));
    for (const frame of spared) kept.appendRows(frame);
    if (kept.rowCount > 0) {
      if (keys.length === 0 && query.windowColumn === undefined) return;
      const values = sql.parameters(kept, everyRow(kept), keys);
      if (!(await this.attempt(() => client.query(sql.removeOthers(keys, test), values)))) return;
    }
    await client.query(sql.removeWhere(test));
  }

  /** A row stays if the column rounds its time to the same value as `fromMicros`. */
  async removeBefore(output: number, fromMicros: number): Promise<void> {
    const { sql } = this;
    const bound = roundTime(fromMicros, sql.unitMicros(output));
    await this.client.query(sql.removeWhere(sql.timeTest(output, '<', bound)));
    if (output === sql.query.windowColumn) await this.claims?.releaseByTime('<', bound);
  }

  private insert(frame: Frame): Promise<Refusal[]> {
    return this.run(everyRow(frame), (rows) => this.execute([this.sql.insert()], frame, rows));
  }

  private async upsertAll(frame: Frame, keys: readonly number[]): Promise<Refusal[]> {
    const refusals = await this.upsert(frame, everyRow(frame), keys);
    // Postgres checks a unique index at each row, so rows that trade values, such as ranks, must leave and come back.
    const blocked = refusals.flatMap(({ row, code }) => (code === VIOLATIONS.unique ? [row] : []));
    if (blocked.length < 2) return refusals;
    await this.removeByKey(frame, blocked, keys);
    return refusals.filter(({ code }) => code !== VIOLATIONS.unique).concat(await this.upsert(frame, blocked, keys));
  }

  private async upsert(frame: Frame, all: readonly number[], keys: readonly number[]): Promise<Refusal[]> {
    const { sql, claims } = this;
    const refusals: Refusal[][] = [];
    for (const { present, members } of byPresent(frame, all, keys)) {
      const action: Action = async (rows) => {
        const taken = await claims?.claim(sql.parameters(frame, rows, keys));
        const own = taken ? rows.filter((_, place) => !taken.has(place)) : rows;
        await this.execute(sql.upsert(keys, present), frame, own);
        return [...(taken ?? [])].map((place) => rows[place]);
      };
      refusals.push(await this.run(members, action));
    }
    return refusals.flat();
  }

  /** A row that Postgres cannot convert was never written, so a removal that is refused has nothing to do. */
  private async removeByKey(frame: Frame, all: readonly number[], keys: readonly number[]): Promise<void> {
    const { sql, claims } = this;
    for (const { present, members } of byPresent(frame, all, keys)) {
      await this.run(members, async (rows) => {
        const taken = await claims?.release(sql.parameters(frame, rows, keys));
        const own = taken ? rows.filter((_, place) => !taken.has(place)) : rows;
        return this.execute([sql.removeByKey(keys, present)], frame, own, present);
      });
    }
  }

  private async removeCopies(frame: Frame): Promise<void> {
    const { sql } = this;
    for (const { present, members } of byPresent(frame, everyRow(frame), sql.matched))
      await this.run(members, (rows) => this.execute([sql.removeCopies(present)], frame, rows, sql.matched));
  }

  private async execute(texts: string[], frame: Frame, rows: readonly number[], outputs?: number[]): Promise<[]> {
    const values = this.sql.parameters(frame, rows, outputs);
    for (const text of rows.length > 0 ? texts : []) await this.client.query(text, values);
    return [];
  }

  /** Where Postgres refuses some rows, halves them until each such row is alone. */
  private async run(rows: readonly number[], action: Action): Promise<Refusal[]> {
    if (rows.length === 0) return [];
    if (rows.length <= ROWS_PER_STATEMENT) {
      let displaced: readonly number[] = [];
      const error = await this.attempt(async () => {
        displaced = await action(rows);
      });
      if (!error) return displaced.map((row) => ({ row, reason: this.collisionReason() }));
      if (rows.length === 1)
        return [{ row: rows[0], reason: printable(error.message).slice(0, 300), code: error.code }];
    }
    const first = await this.run(rows.slice(0, rows.length >> 1), action);
    return first.concat(await this.run(rows.slice(rows.length >> 1), action));
  }

  private attempt(work: () => Promise<unknown>): Promise<pg.DatabaseError | undefined> {
    return attempt(this.client, work, (error) => isRowsFault(error, this.sql));
  }

  private collisionReason(): string {
    const columns = this.sql.rounded.map((output) => this.sql.bindings[output].column);
    const types = columns.map(({ name, type }) => `"${name}" is ${type}`).join(' and ');
    return printable(`its key would be stored as that of another row, since ${types}`);
  }
}
