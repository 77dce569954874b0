// The statements for one query's table. Rows are always passed as one text array a column, whatever their number.

import { asBuffer, bytesAt, type Frame, valueJson, valueText } from '@tidemark/formats';
import { type QueryPlan, quoteName } from '@tidemark/sql';
import { indexesOn, qualify, type Table } from './catalog.ts';
import { type Binding, keyOutputs } from './columns.ts';
import { comparableSql, mayRound, storedSql, timeUnitMicros } from './conversions.ts';
import { windowStepMicros } from './rounded-windows.ts';

export const timeSql = (parameter: string): string =>
  `timestamptz 'epoch' + ${parameter}::bigint * interval '1 microsecond'`;

export class TableSql {
  readonly name: string;
  readonly all: number[];
  /** The outputs that identify a row that may change. Undefined if none do. */
  readonly keys?: number[];
  /** The outputs by which a row is found in order to change or remove it. */
  readonly matched: number[];
  /** The table has columns that the query does not fill. */
  readonly hasOtherColumns: boolean;
  private readonly written: { name: string; value: string; output: number }[];

  constructor(
    readonly table: Table,
    readonly query: QueryPlan,
    readonly bindings: readonly Binding[],
  ) {
    this.name = qualify(table.schema, table.name);
    this.all = query.output.map((_, output) => output);
    this.keys = keyOutputs(query);
    const plain = this.all.filter((output) => !bindings[output].column.isGenerated);
    this.matched = this.keys ?? (query.mode === 'update' ? plain : []);
    this.written = plain.flatMap((output) => {
      const { column, copy } = bindings[output];
      const first = { name: quoteName(column.name), value: `c${output}`, output };
      return copy ? [first, { name: quoteName(copy.name), value: `copy${output}`, output }] : [first];
    });
    this.hasOtherColumns = table.columns.length > this.written.length;
  }

  /** The outputs among `matched` of which the table may hold two values as one. */
  get rounded(): number[] {
    const { query, bindings } = this;
    return this.matched.filter((output) => {
      const isBound = ['window_start', 'window_end'].includes(query.origins[output]?.from);
      return mayRound(query.output[output].type, bindings[output].column, isBound ? windowStepMicros(query) : 1);
    });
  }

  unitMicros(output: number | undefined): number {
    return (output === undefined ? undefined : timeUnitMicros(this.bindings[output].column)) ?? 1;
  }

  insert(): string {
    const { written } = this;
    return `INSERT INTO ${this.name} (${written.map(({ name }) => name).join(', ')}) OVERRIDING SYSTEM VALUE
      SELECT ${written.map(({ value }) => `given.${value}`).join(', ')} FROM ${this.given(this.all)}`;
  }

  /** For rows whose keys are NULL, apart from those `present`. */
  upsert(keys: readonly number[], present: readonly number[]): string[] {
    const values = this.written.filter(({ output }) => !keys.includes(output));
    if (present.length === keys.length && this.suitsOnConflict(keys)) {
      const updates = values.map(({ name }) => `${name} = excluded.${name}`).join(', ');
      const arbiter = keys.map((output) => this.column(output)).join(', ');
      return [`${this.insert()} ON CONFLICT (${arbiter}) DO ${updates ? `UPDATE SET ${updates}` : 'NOTHING'}`];
    }
    const isSame = this.matches(keys, present);
    const updates = values.map(({ name, value }) => `${name} = given.${value}`).join(', ');
    return [
      ...(updates ? [`UPDATE ${this.name} t SET ${updates} FROM ${this.given(this.all)} WHERE ${isSame}`] : []),
      `${this.insert()} WHERE NOT EXISTS (SELECT FROM ${this.name} t WHERE ${isSame})`,
    ];
  }

  /** Takes the `present` keys as parameters, and matches NULL in the others. */
  removeByKey(keys: readonly number[], present: readonly number[]): string {
    return `DELETE FROM ${this.name} t ${present.length > 0 ? `USING ${this.given(present)}` : ''} WHERE ${this.matches(keys, present)}`;
  }

  /** Removes one equal row for each row given. A `ctid` is unique only within one partition or child. */
  removeCopies(present: readonly number[]): string {
    const values = this.matched.map((output) => `${this.comparable(`c${output}`, output)} AS c${output}`);
    return `DELETE FROM ${this.name} gone USING (
        SELECT t.tableoid AS part, t.ctid AS place, given.copies, row_number() OVER (PARTITION BY given.id) AS copy
        FROM ${this.name} t, (
          SELECT ${values.join(', ')}, count(*) AS copies, row_number() OVER () AS id
          FROM ${this.given(this.matched)} GROUP BY ${values.map((_, index) => index + 1).join(', ')}) given
        WHERE ${this.matches(this.matched, present)}) found
      WHERE gone.tableoid = found.part AND gone.ctid = found.place AND found.copy <= found.copies`;
  }

  /** Removes the rows that pass `test`, apart from those with the keys given. */
  removeOthers(keys: readonly number[], test: string): string {
    const [stored, given] = [(key: number) => `t.${this.column(key)}`, (key: number) => `given.c${key}`].map(
      (value) => `ROW(${keys.map(value).join(', ')})::text COLLATE "C"`,
    );
    return `${this.removeWhere(test)} AND NOT EXISTS (SELECT FROM ${this.given(keys)} WHERE ${stored} = ${given})`;
  }

  removeWhere(test: string): string {
    return `DELETE FROM ${this.name} t WHERE ${test}`;
  }

  timeTest(output: number, comparison: '<' | '>=', micros: number): string {
    const cast = timeUnitMicros(this.bindings[output].column) === undefined ? '::text::timestamptz' : '';
    return `t.${this.column(output)}${cast} ${comparison} ${timeSql(`(${BigInt(micros)})`)}`;
  }

  parameters({ vectors }: Frame, rows: readonly number[], outputs: readonly number[] = this.all): (string | null)[][] {
    return outputs.map((output) => {
      const { type } = this.query.output[output];
      const vector = vectors[output];
      return rows.map((row) => {
        if (vector.nulls[row] !== 0) return null;
        if (type.kind === 'blob') return `\\x${asBuffer(bytesAt(vector, row)).toString('hex')}`;
        return type.kind === 'json' ? valueJson(type, vector, row) : valueText(type, vector, row);
      });
    });
  }

  /** The parameters as rows: each output's `text`, its value `c` as the table would hold it, and the row's `place`. */
  given(outputs: readonly number[]): string {
    const values = outputs.flatMap((output) => {
      const { column, copy } = this.bindings[output];
      const { type } = this.query.output[output];
      const isKey = this.keys?.includes(output) ?? false;
      return [
        `${storedSql(`text${output}`, type, column, isKey)} AS c${output}`,
        ...(copy ? [`${storedSql(`text${output}`, type, copy, false)} AS copy${output}`] : []),
      ];
    });
    const arrays = outputs.map((_, index) => `$${index + 1}::text[]`);
    const texts = outputs.map((output) => `text${output}`);
    return `(SELECT texts.*, ${values.join(', ')} FROM unnest(${arrays.join(', ')}) WITH ORDINALITY AS texts (${texts.join(', ')}, place)) AS given`;
  }

  /** It is faster, but does not look in children, and draws a value from each default even where it only updates. */
  private suitsOnConflict(keys: readonly number[]): boolean {
    const indexes = indexesOn(
      this.table,
      keys.map((output) => this.bindings[output].column.name),
    );
    const hasArbiter = indexes.length > 0 && indexes.every(({ isArbiter }) => isArbiter);
    return keys.length > 0 && hasArbiter && !this.table.isComposite && !this.hasOtherColumns;
  }

  /** `IS NOT DISTINCT FROM` could use no index and no hash join, so NULLs are matched apart. */
  private matches(outputs: readonly number[], present: readonly number[]): string {
    const tests = outputs.map((output) => {
      const stored = `t.${this.column(output)}`;
      if (!present.includes(output)) return `${stored} IS NULL`;
      return `${this.comparable(stored, output)} = ${this.comparable(`given.c${output}`, output)}`;
    });
    return tests.join(' AND ') || 'true';
  }

  private comparable(value: string, output: number): string {
    return comparableSql(value, this.bindings[output].column);
  }

  private column(output: number): string {
    return quoteName(this.bindings[output].column.name);
  }
}
