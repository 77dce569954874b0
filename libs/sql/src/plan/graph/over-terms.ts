// How each window function is computed from a few rows of its key. One with a bounded frame needs that frame's rows. One
// that looks back to the start needs only its own result for the last row, if it can run on from that.

import type { ColumnType } from '@tidemark/formats';
import { LONG } from '@tidemark/formats';
import type { Retention } from '../operators.ts';
import { AGES } from '../operators.ts';
import type { Expression } from '../syntax/ast.ts';
import { column, constant, onlyWhen } from '../syntax/ast.ts';
import { Refusal } from '../syntax/refusal.ts';
import type { GraphBuilder } from './graph-builder.ts';
import { readInterval } from './intervals.ts';

const NOTHING: Retention = { micros: 0, rows: 0 };
const EVERYTHING: Retention = { micros: Number.POSITIVE_INFINITY, rows: 0 };
/** Functions whose result over all rows is their result over the last result and the new rows. */
const RUNS_ON = /^(min|max|bool_and|bool_or|bit_and|bit_or|bit_xor)$/;

export const OVER_COLUMNS = { key: '__key', index: '__index', age: '__age' } as const;

/** One window function. `expression` is what DuckDB computes for it. */
export interface Term {
  name: string;
  expression: Expression;
  /** The same over the operands alone, as it would be written if every row were kept. */
  meaning: Expression;
  type: ColumnType;
  isRunning: boolean;
}

function checkLooksBack(written: Expression): void {
  const { type, end = '', function_name: name } = written;
  if (
    /^WINDOW_(LEAD|NTILE|PERCENT_RANK|CUME_DIST|FILL)$/.test(type) ||
    (end.includes('FOLLOWING') && !/^WINDOW_(LAG|ROW_NUMBER|RANK)/.test(type))
  )
    throw new Refusal(
      `computes ${name}() from later rows, which may never stop coming.`,
      'Look back from the later row with lag(), end the frame at CURRENT ROW, or use an interval join.',
      written,
    );
}

/** Gathers the terms of the functions of one window, and how much they need kept. */
export class OverTerms {
  readonly terms: Term[] = [];
  readonly retention: Retention = { ...NOTHING };

  /** `typeOf` takes expressions over the operands. `spreadMicros` is how far the order's values may be from their rows' times. */
  constructor(
    private readonly builder: GraphBuilder,
    private readonly typeOf: (expression: Expression) => Promise<ColumnType>,
    private readonly spreadMicros: number | 'instant',
  ) {}

  /** Takes a function over the operands, and returns its value as an expression over the terms. */
  async add(call: Expression): Promise<Expression> {
    if (/^approx_/.test(call.function_name ?? ''))
      throw new Refusal(
        `uses ${call.function_name} with OVER, which cannot be streamed.`,
        'Use the exact function, such as count(DISTINCT ...).',
        call,
      );
    if (this.spreadMicros === 'instant') return this.addPlain(call, NOTHING);
    checkLooksBack(call);
    const retention = await this.findRetention(call, this.spreadMicros);
    return retention
      ? this.addPlain(call, retention)
      : ((await this.addRunning(call)) ?? this.addPlain(call, EVERYTHING));
  }

  /** Undefined if the function looks back to the start. */
  private async findRetention(call: Expression, spreadMicros: number): Promise<Retention | undefined> {
    const { type, start = '', start_expr: reach, offset_expr: offset } = call;
    const { binder } = this.builder;
    if (/^WINDOW_(ROW_NUMBER|RANK|RANK_DENSE)$/.test(type)) return undefined;
    const readCount = async (written: Expression): Promise<Retention> => {
      const rows = await binder.constantOf(written, 'DOUBLE');
      if (typeof rows === 'number' && rows >= 0) return { micros: 0, rows: Math.ceil(rows) };
      throw new Refusal(
        `gives ${call.function_name}() a number of rows that is not a constant of 0 or more.`,
        'Write the number out.',
        call,
      );
    };
    if (type === 'WINDOW_LAG') {
      const retention = await readCount(offset ?? constant('INTEGER', 1));
      return call.ignore_nulls || call.arg_orders?.length ? EVERYTHING : retention;
    }
    if (start.startsWith('CURRENT_ROW')) return NOTHING;
    if (!reach) return undefined;
    if (start === 'EXPR_PRECEDING_ROWS') return readCount(reach);
    const micros = start === 'EXPR_PRECEDING_RANGE' ? (await readInterval(reach, binder))?.maxMicros : undefined;
    return micros === undefined ? EVERYTHING : { micros: micros + spreadMicros, rows: 0 };
  }

  private async addRunning(call: Expression): Promise<Expression | undefined> {
    const { binder } = this.builder;
    const { type, function_name: name = '', children: [written] = [], filter_expr: filter, end = '' } = call;
    if (call.arg_orders?.length) return undefined;
    const one = constant('INTEGER', 1);
    const summing = {
      ...call,
      type: 'WINDOW_AGGREGATE',
      function_name: 'sum',
      filter_expr: null,
      start: 'UNBOUNDED_PRECEDING',
      start_expr: null,
      end_expr: null,
      exclude_clause: 'NO_OTHER',
    };
    const countRows = (over: Expression): Promise<Expression> =>
      this.addSeeded(over, one, LONG, { ...over, function_name: 'count', children: [] });
    if (type === 'WINDOW_ROW_NUMBER') return countRows({ ...summing, end: 'CURRENT_ROW_ROWS' });
    if (type === 'WINDOW_RANK') {
      const throughPeers = { ...summing, end: 'CURRENT_ROW_RANGE' };
      const peers = await this.addPlain(
        { ...throughPeers, function_name: 'count', children: [], start: 'CURRENT_ROW_RANGE' },
        NOTHING,
      );
      return binder.template('$1 - $2 + 1', await countRows(throughPeers), peers);
    }
    if (call.distinct || call.exclude_clause !== 'NO_OTHER' || !end.startsWith('CURRENT_ROW')) return undefined;

    const value = filter ? onlyWhen(filter, written ?? one) : (written ?? one);
    const result = await this.typeOf(call);
    const asSum = { ...call, function_name: 'sum' };
    const addCount = async (): Promise<Expression> =>
      this.addSeeded(summing, await binder.template('($1 IS NOT NULL)::BIGINT', value), LONG, {
        ...call,
        function_name: 'count',
      });
    if (name === 'count' || name === 'count_star') return addCount();
    if (name === 'sum' || name === 'count_if') return this.addSeeded(summing, value, result, asSum);
    if (name === 'avg' && result.kind === 'double') {
      const sum = await this.addSeeded(summing, value, await this.typeOf({ ...summing, children: [value] }), asSum);
      return binder.template('$1::DOUBLE / $2', sum, await addCount());
    }
    if (RUNS_ON.test(name)) return this.addSeeded({ ...call, filter_expr: null }, value, result, call);
    return /^WINDOW_(FIRST|LAST)_VALUE$/.test(type)
      ? this.addSeeded(call, value, result, call, `>= ${AGES.last}`)
      : undefined;
  }

  /** The function over `value` in the new rows, and over its own result in the earlier rows of these ages. */
  private async addSeeded(
    call: Expression,
    value: Expression,
    type: ColumnType,
    meaning: Expression,
    ages = `= ${AGES.last}`,
  ): Promise<Expression> {
    const { binder, inputNames } = this.builder;
    const name = inputNames.next('over', call.function_name ?? '');
    const { age } = OVER_COLUMNS;
    const seeded = await binder.template(
      `CASE WHEN ${age} = ${AGES.new} THEN CAST($1 AS ${type.sql}) WHEN ${age} ${ages} THEN $2 END`,
      value,
      column(name),
    );
    this.keep({ micros: 0, rows: 1 });
    this.terms.push({ name, expression: { ...call, children: [seeded] }, meaning, type, isRunning: true });
    return column(name);
  }

  private async addPlain(call: Expression, retention: Retention): Promise<Expression> {
    const name = this.builder.inputNames.next('over', call.function_name ?? '');
    this.keep(retention);
    this.terms.push({ name, expression: call, meaning: call, type: await this.typeOf(call), isRunning: false });
    return column(name);
  }

  private keep({ micros, rows }: Retention): void {
    this.retention.micros = Math.max(this.retention.micros, micros);
    this.retention.rows = Math.max(this.retention.rows, rows);
  }
}
