import { countDropped, sinceOf } from '@tidemark/catalog';
import { counted, formatCount } from '@tidemark/common';
import { ARRIVAL_COLUMN, COUNTERS, sumCounters } from '@tidemark/engine';
import { DEFAULT_STREAM } from '@tidemark/pipeline';
import type { StoredOutputs } from '@tidemark/query';
import { quoteName } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import { ARCHIVE_VIEW, since } from './expected.ts';
import type { TableReport } from './report.ts';
import { findingFrom } from './table-checks.ts';

/** Defines ARCHIVE_VIEW, and checks that it holds each accepted event once, with its required columns. */
export async function checkArchive(outputs: StoredOutputs, store: Store, report: TableReport): Promise<void> {
  const { plan, connection, catalog } = outputs;
  const read =
    sumCounters((await store.progress()).map(({ counters }) => counters))[COUNTERS.events(DEFAULT_STREAM)] ?? 0;
  const dropped = countDropped(await store.progress(), DEFAULT_STREAM) - (catalog.archive?.droppedBefore ?? 0);
  const before = catalog.archive ? sinceOf(catalog.archive) + dropped : read;
  const { sql: archived } = await outputs.archiveTable(true, [ARRIVAL_COLUMN]);
  await connection.run(
    `CREATE TEMP VIEW ${ARCHIVE_VIEW} AS SELECT * FROM (${archived}) WHERE ${catalog.archive ? since(catalog.archive.sinceEvents) : 'false'}`,
  );
  const [[rows, distinct]] = await connection.rows(`SELECT count(*), count(DISTINCT _position) FROM ${ARCHIVE_VIEW}`);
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
  for (const { name } of plan.streams[0].schema.columns.filter(
    ({ required }, column) => required || column === plan.streams[0].schema.timeColumn,
  )) {
    const cases = catalog.rules
      .toReversed()
      .map(
        (rule) =>
          `WHEN ${since(rule.sinceEvents)} THEN ${rule.required.includes(name) || name === plan.streams[0].config.time?.column}`,
      );
    const sql = `SELECT '_position=' || _position FROM ${ARCHIVE_VIEW} WHERE ${quoteName(name)} IS NULL AND CASE ${cases.join(' ')} END`;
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
