import { eventColumns } from '@tidemark/formats';
import { BLOCKLIST_QUERY, type Pipeline, PipelineError, type Problem, type QueryConfig } from '@tidemark/pipeline';
import { EVENTS_TABLE, WINDOWED_TABLE } from './levels/chain.ts';
import { withLocality } from './locality.ts';
import { planBlocklistQuery } from './select/blocklist-query.ts';
import { WINDOW_COLUMNS } from './select/finish.ts';
import { planQuery } from './select/plan-query.ts';
import { Binder } from './syntax/binder.ts';
import { Refusal } from './syntax/refusal.ts';
import type { TablePlan } from './types.ts';
import { GROUPS_TABLE, type PipelinePlan, type QueryPlan } from './types.ts';

/** Where in the SQL the refusal points: at its node, or else at the first name that its message quotes. */
function offsetOf({ at, what }: Refusal, sql: string): number {
  if (typeof at === 'object' && typeof at.query_location === 'number') return at.query_location;
  const name = /"(\w+)"|with name (\w+)/.exec(what);
  return name ? Math.max(0, sql.search(new RegExp(`\\b${name[1] ?? name[2]}\\b`, 'i'))) : 0;
}

function problemOf(refusal: Refusal, query: QueryConfig): Problem {
  const linesBefore = query.sql.trimEnd().slice(0, offsetOf(refusal, query.sql)).split('\n').length - 1;
  const line = refusal.at === 'mode' ? query.modeLine : query.sqlLine + linesBefore;
  return { line, what: `query "${query.name}" ${refusal.what}`, remedy: refusal.remedy };
}

/** A fault here would otherwise show only when the first window is sealed. */
async function checkFinishBinds({ grouping }: QueryPlan, binder: Binder): Promise<void> {
  if (grouping?.finish.sql === undefined) return;
  await binder.connection.load(GROUPS_TABLE, grouping.finish.columns, []);
  await binder.describe(grouping.finish.sql);
}

/** Plans every query, and throws a PipelineError that says why any cannot be streamed. */
export async function planPipeline(pipeline: Pipeline, tables: TablePlan[] = []): Promise<PipelinePlan> {
  const columns = eventColumns(pipeline.columns);
  const timeColumn = pipeline.columns.findIndex(({ name }) => name === pipeline.time?.column);
  const queries: QueryPlan[] = [];
  const problems: Problem[] = [];
  const binder = await Binder.open();
  try {
    await binder.connection.load(EVENTS_TABLE, columns, []);
    await binder.connection.load(WINDOWED_TABLE, [...columns, ...WINDOW_COLUMNS], []);
    for (const table of tables) await binder.connection.load(table.config.name, table.columns, []);
    const readable = { events: columns, timeColumn: pipeline.time?.column, tables };
    for (const query of pipeline.queries) {
      try {
        const blocklist = query.name === BLOCKLIST_QUERY && pipeline.blocklist;
        queries.push(
          await (blocklist
            ? planBlocklistQuery(query, blocklist, columns, binder)
            : planQuery(query, readable, binder)),
        );
        await checkFinishBinds(queries[queries.length - 1], binder);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        problems.push(problemOf(error, query));
      }
    }
  } finally {
    binder.close();
  }
  if (problems.length > 0) throw new PipelineError(pipeline.file, problems);
  return {
    pipeline: withLocality(pipeline, queries),
    columns,
    tables,
    queries,
    schema: { columns: pipeline.columns, timeColumn, zone: pipeline.time?.zone ?? 'UTC' },
  };
}
