import { countDropped, findStreamRecord, sinceOf } from '@tidemark/catalog';
import { counted, formatCount } from '@tidemark/common';
import { ARRIVAL_COLUMN, COUNTERS, type PartitionProgress, sumCounters } from '@tidemark/engine';
import type { StoredOutputs } from '@tidemark/query';
import { quoteName, type StreamPlan } from '@tidemark/sql';
import { cameSince } from './batch/rows.ts';
import type { TableReport } from './report.ts';
import { findingFrom } from './table-checks.ts';

export const nameArchiveView = (stream: string): string => quoteName(`__archive_${stream}`);

/** Defines the view of a stream's archive, and checks that it holds each accepted event once, with its required columns. */
export async function checkArchive(
  outputs: StoredOutputs,
  stream: StreamPlan,
  partitions: readonly PartitionProgress[],
  report: TableReport,
): Promise<void> {
  const { connection } = outputs;
  const { archive, rules } = findStreamRecord(outputs.catalog, stream.name);
  const view = nameArchiveView(stream.name);
  const read = sumCounters(partitions.map(({ counters }) => counters))[COUNTERS.events(stream.name)] ?? 0;
  const dropped = countDropped(partitions, stream.name) - (archive?.droppedBefore ?? 0);
  const before = archive ? sinceOf(archive) + dropped : read;
  const { sql: archived } = await outputs.archiveTable(stream, true, [ARRIVAL_COLUMN]);
  await connection.run(
    `CREATE TEMP VIEW ${view} AS SELECT * FROM (${archived}) WHERE ${archive ? cameSince(archive.sinceEvents) : 'false'}`,
  );
  const [[rows, distinct]] = await connection.rows(`SELECT count(*), count(DISTINCT _position) FROM ${view}`);
  report.rowCount = Number(rows);
  if (Number(distinct) !== read - before) {
    const message = `it holds ${counted(Number(distinct), 'event')}, but ${formatCount(read - before)} were read${dropped > 0 ? ' and not dropped' : ''}`;
    report.findings.push({ check: 'archive', message, examples: [] });
  }
  if (rows !== distinct)
    report.findings.push({
      check: 'duplicate-key',
      message: `${counted(Number(rows) - Number(distinct), 'event')} repeated`,
      examples: [],
    });
  if (rules.length === 0) return;
  for (const { name } of stream.schema.columns.filter(
    ({ required }, column) => required || column === stream.schema.timeColumn,
  )) {
    const cases = rules
      .toReversed()
      .map(
        (rule) =>
          `WHEN ${cameSince(rule.sinceEvents)} THEN ${rule.required.includes(name) || name === stream.config.time?.column}`,
      );
    const sql = `SELECT '_position=' || _position FROM ${view} WHERE ${quoteName(name)} IS NULL AND CASE ${cases.join(' ')} END`;
    report.findings.push(
      ...(await findingFrom(
        connection,
        'required-null',
        sql,
        (count) => `${name} is NULL in ${counted(count, 'event')}`,
      )),
    );
  }
}
