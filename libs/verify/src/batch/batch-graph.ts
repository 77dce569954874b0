// What each operator should have given, worked out from the archives by DuckDB alone: windows and lateness included.

import { countEventsBefore, findStreamRecord, sinceOf } from '@tidemark/catalog';
import { ARRIVAL_COLUMN, measureHold, type PartitionProgress, readOperatorWatermark } from '@tidemark/engine';
import type { StoredOutputs } from '@tidemark/query';
import type { AggregateOperatorPlan, OperatorPlan, SelectPlan, StreamPlan } from '@tidemark/sql';
import { duckMessage, isJoin, isKeyed, isValueError, placeExchanges, quoteName, quoteText } from '@tidemark/sql';
import { nameArchiveView } from '../archive-checks.ts';
import { type Failures, omitFailed } from './failures.ts';
import { writeJoin } from './joins.ts';
import { writeOver } from './over.ts';
import { cameSince, isBefore, listRow, NotComparable, ROW, type Rows } from './rows.ts';
import { defineCounted, writeSealedRows, writeSelectedRows } from './selects.ts';
import { hasOpenTies } from './ties.ts';
import { findWatermarks } from './watermarks.ts';

export class BatchGraph {
  readonly watermarks: ReadonlyMap<OperatorPlan, number | null>;
  private readonly computed = new Map<OperatorPlan, Promise<Rows>>();
  private tableCount = 0;

  constructor(
    private readonly outputs: StoredOutputs,
    private readonly partitions: readonly PartitionProgress[],
    private readonly failures: Failures,
  ) {
    this.watermarks = findWatermarks(outputs.plan, partitions, outputs.isLive);
  }

  /** An operator's rows so far. Those of an aggregate are its sealed windows. */
  compute(operator: OperatorPlan): Promise<Rows> {
    const rows = this.computed.get(operator) ?? this.explainFailure(operator, () => this.computeAfresh(operator));
    this.computed.set(operator, rows);
    return rows;
  }

  /** Defines COUNTED for an operator, with the windows that meet `wanted`. Returns any doubt about it. */
  async count(operator: SelectPlan | AggregateOperatorPlan, wanted: string): Promise<string | undefined> {
    const input = await this.compute(operator.inputs[0]);
    const query = operator.query ?? '';
    const hasFailures = this.failures.onEvents.has(query);
    const given = `SELECT * FROM ${hasFailures ? omitFailed(input.table, query) : input.table} WHERE ${this.writeIsGiven(operator, input)}`;
    await defineCounted(this.outputs.connection, operator, { given, wanted, hasFailures });
    return this.findDoubt(operator, [input]);
  }

  /** The error that a made row raised in the run is raised again by `work`, which cannot leave that row out. */
  async explainFailure<T>({ query = '' }: OperatorPlan, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!this.failures.onMadeRows.has(query) || !isValueError(error)) throw error;
      throw new NotComparable(
        `query "${query}" failed on a row that is not an event: ${duckMessage(error).split('\n')[0]}`,
      );
    }
  }

  private async computeAfresh(operator: OperatorPlan): Promise<Rows> {
    if ('stream' in operator) return this.readArchive(operator.stream);
    const inputs: Rows[] = [];
    for (const input of operator.inputs) inputs.push(await this.compute(input));
    const tables = inputs.map(({ table }) => table);
    const watermarkMicros = this.watermarks.get(operator) ?? null;
    const hasMadeRows = operator.type === 'aggregate' || isKeyed(operator) || inputs.some((rows) => rows.hasMadeRows);
    const keep = async (sql: string, doubt: string | undefined): Promise<Rows> => ({
      table: await this.define('TABLE', sql),
      hasMadeRows,
      doubt,
    });
    if (operator.type === 'select') {
      const doubt = await this.count(operator, 'true');
      return keep(writeSelectedRows(operator), doubt);
    }
    if (operator.type === 'aggregate') {
      const doubt = await this.count(operator, isBefore('epoch_us(window_end) - 1', watermarkMicros));
      return keep(writeSealedRows(operator), doubt);
    }
    const doubt = await this.findDoubt(operator, inputs);
    if (isJoin(operator)) return keep(writeJoin(operator, tables, watermarkMicros), doubt);
    if (operator.type === 'over') return keep(writeOver(operator, tables[0], watermarkMicros), doubt);
    return keep(tables.map((table) => `FROM ${table}`).join(' UNION ALL '), doubt);
  }

  /** The archive holds the events that left the stream's dedupe and its blocklist. */
  private async readArchive({ name, columns, schema }: StreamPlan): Promise<Rows> {
    const { rules } = findStreamRecord(this.outputs.catalog, name);
    const byRule = rules
      .toReversed()
      .map((rule) => `WHEN ${cameSince(rule.sinceEvents)} THEN ${rule.late === 'event'}`);
    const values = columns.map((column) => quoteName(column.name));
    const list = listRow(columns, values, {
      time: schema.timeColumn >= 0 ? `epoch_us(${values[schema.timeColumn]})` : undefined,
      stream: quoteText(name),
      position: '_position',
      arrival: ARRIVAL_COLUMN.name,
      watermark: 'epoch_us(_watermark)',
      isStrict: `CASE ${byRule.join(' ')} END`,
    });
    return { table: await this.define('VIEW', `SELECT ${list} FROM ${nameArchiveView(name)}`), hasMadeRows: false };
  }

  /** A condition on the input's rows: they came after the query began, and the sealer has relayed them. */
  private writeIsGiven(operator: OperatorPlan, { hasMadeRows }: Rows): string {
    const { catalog, plan } = this.outputs;
    const [input] = operator.inputs;
    const [own, other] = [operator, input].map(({ query }) => catalog.queries.find(({ name }) => name === query));
    if (!own) throw new NotComparable(`query "${operator.query}" has not been run`);
    if (other && (sinceOf(other) > sinceOf(own) || (hasMadeRows && sinceOf(other) < sinceOf(own))))
      throw new NotComparable(`query "${own.name}" reads "${other.name}", and the two did not begin together`);
    if (input.type === 'aggregate') {
      const watermarkMicros = this.watermarks.get(operator) ?? null;
      return isBefore(ROW.time, watermarkMicros === null ? null : watermarkMicros + measureHold(operator));
    }
    const cases = plan.streams.map(
      ({ name }) => `WHEN ${quoteText(name)} THEN ${cameSince(countEventsBefore(own, name), ROW.position)}`,
    );
    return `CASE ${ROW.stream} ${cases.join(' ')} ELSE true END`;
  }

  private async findDoubt(operator: OperatorPlan, inputs: readonly Rows[]): Promise<string | undefined> {
    const { failures, partitions, outputs } = this;
    const { query = '' } = operator;
    const inherited = inputs.find(({ doubt }) => doubt)?.doubt;
    if (inherited) return inherited;
    if (this.isUnderWay(operator)) return 'rows may still be on their way between partitions';
    if (failures.onMadeRows.has(query) && inputs.some(({ hasMadeRows }) => hasMadeRows))
      return `query "${query}" failed on rows that are not events`;
    if (failures.onEvents.has(query) && this.readsStreamTwice(query))
      return `query "${query}" reads a stream twice, and its failed events do not say which reading failed`;
    return (await hasOpenTies(outputs.connection, operator, inputs[inputs.length - 1], partitions.length))
      ? `query "${query}" picks among rows that tie, whose order the archive does not keep`
      : undefined;
  }

  private isUnderWay(operator: OperatorPlan): boolean {
    const { partitions, outputs } = this;
    if (partitions.length === 1) return false;
    const isRelayed = placeExchanges(outputs.plan, partitions.length).some(({ consumer }) => consumer === operator);
    if (isRelayed && outputs.isLive) return true;
    const watermarks = new Set(partitions.map((progress) => readOperatorWatermark(progress, operator)));
    return outputs.isLive && isKeyed(operator) && watermarks.size > 1;
  }

  private readsStreamTwice(query: string): boolean {
    const readers = this.outputs.plan.operators.filter((operator) => operator.query === query);
    const read = readers.flatMap(({ inputs }) => inputs.filter((input) => input.query !== query));
    return new Set(read).size < read.length;
  }

  private async define(kind: 'TABLE' | 'VIEW', sql: string): Promise<string> {
    const name = `__operator${this.tableCount++}`;
    await this.outputs.connection.run(`CREATE TEMP ${kind} ${name} AS ${sql}`);
    return name;
  }
}
