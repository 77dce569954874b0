import { messageOf } from '@tidemark/common';
import { STRING } from '@tidemark/formats';
import type { Pipeline, TableConfig } from '@tidemark/pipeline';
import { PipelineError } from '@tidemark/pipeline';
import type { PipelinePlan, TablePlan } from '@tidemark/sql';
import { Database, listSelects, planPipeline } from '@tidemark/sql';
import { declaredColumnsOf, readTable } from './read-table.ts';

/** The columns of the tables that queries name. One that declares them is not read, so a service that joins nothing need not reach it. */
async function tablePlansOf(pipeline: Pipeline): Promise<TablePlan[]> {
  const isNamed = ({ name }: TableConfig): boolean =>
    pipeline.queries.some(({ sql }) => sql.toLowerCase().includes(name.toLowerCase().replaceAll('"', '""')));
  const plans: TablePlan[] = [];
  let database: Database | undefined;
  try {
    for (const config of pipeline.tables.filter(isNamed)) {
      let columns = declaredColumnsOf(config);
      if (!columns) {
        database ??= await Database.open();
        const reading = readTable(config, await database.connect(), {
          texts: pipeline.streams
            .flatMap((stream) => stream.columns)
            .flatMap(({ name, type }) => (type.name === 'string' ? [name] : [])),
          withoutRows: true,
        });
        ({ columns } = await reading.catch((error) => {
          const [what, remedy] = messageOf(error).split('\n');
          throw new PipelineError(pipeline.file, [{ line: config.line, what, remedy }]);
        }));
      }
      plans.push({ config, columns });
    }
    return plans;
  } finally {
    database?.close();
  }
}

/** A CSV key that is compared with text is read as text, since `1.10` would not come back from a number. */
export async function planWithTables(pipeline: Pipeline): Promise<PipelinePlan> {
  const plan = await planPipeline(pipeline, await tablePlansOf(pipeline));
  const joins = listSelects(plan).flatMap(({ steps }) => steps.filter((step) => step.type === 'join'));
  const isTextKey = ({ name, origin, columns }: TableConfig, column: number): boolean =>
    origin.type === 'file' &&
    origin.format === 'csv' &&
    !columns &&
    joins.some(({ table, comparedWithText }) => table === name && comparedWithText.includes(column));
  const tables = plan.tables.map(({ config, columns }) => ({
    config,
    columns: columns.map((column, index) => (isTextKey(config, index) ? { name: column.name, type: STRING } : column)),
  }));
  return JSON.stringify(tables) === JSON.stringify(plan.tables) ? plan : planPipeline(pipeline, tables);
}
