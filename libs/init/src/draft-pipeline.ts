import { basename, dirname, relative, sep } from 'node:path';
import { counted, UsageError } from '@tidemark/common';
import { isWithin } from '@tidemark/pipeline';
import { Database } from '@tidemark/sql';
import { inferColumns } from './columns.ts';
import type { Draft } from './pipeline-text.ts';
import { chooseTimeColumn, pipelineText } from './pipeline-text.ts';
import { readSample } from './sample.ts';

export interface DraftedPipeline {
  text: string;
  /** What was found, and what the user should check. */
  notes: string[];
}

/** A pipeline for the events in `sample`, to be saved in `directory`. */
export async function draftPipeline(
  sample: string,
  directory: string,
  encoding: string | undefined,
): Promise<DraftedPipeline> {
  const database = await Database.open();
  try {
    const connection = await database.connect();
    const { format, fields } = await readSample(sample, encoding, connection);
    if (fields[0].values.length === 0)
      throw new UsageError(
        `no record of ${sample} could be read as ${format.type}.`,
        'Give a file with some events in it, and --encoding if it is not UTF-8.',
      );
    const draft: Draft = {
      name: /[\p{L}\p{N}][\p{L}\p{N}_-]{0,62}/u.exec(basename(sample))?.[0] ?? 'events',
      path: (isWithin(sample, dirname(directory)) ? relative(directory, sample) : sample).replaceAll(sep, '/'),
      format,
      columns: await inferColumns({ format, fields }),
      keywords: new Set(
        (
          await connection.rows("SELECT keyword_name FROM duckdb_keywords() WHERE keyword_category <> 'unreserved'")
        ).map(String),
      ),
      nowMs: Date.now(),
    };
    const time = chooseTimeColumn(draft);
    const found = `Found ${format.type} with ${counted(fields.length, 'column')}, and ${time ? `event time in ${time.name}` : 'no event time'}.`;
    return {
      text: pipelineText(draft),
      notes: [found, ...draft.columns.flatMap(({ name, doubt }) => (doubt ? [`Check ${name}: ${doubt}`] : []))],
    };
  } finally {
    database.close();
  }
}
