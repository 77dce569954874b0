import { join, relative, resolve, sep } from 'node:path';
import { isUrl } from '@tidemark/common';
import * as z from 'zod';
import { isWithin } from '../locations.ts';
import { PathPattern } from '../path-pattern.ts';
import type { Finding } from '../problems.ts';
import type { ColumnConfig } from '../types.ts';
import { type FormatConfig, formatKeys, resolveFormat } from './format-keys.ts';
import * as scalar from './scalars.ts';
import { section } from './section.ts';
import { type FileSinkConfig, isSingleFile } from './sink-keys.ts';

export const filesKeys = section({
  type: z.literal('files'),
  path: scalar.text.describe('A directory to watch, one file, or a pattern such as landing/*/*.jsonl.'),
  max_files_per_trigger: scalar.positiveInteger.optional().describe('Files in one batch. Default: all that are found.'),
  on_data_loss: z
    .enum(['stop', 'skip'])
    .default('stop')
    .describe('What to do when a file must be read again after a restore, and is gone.'),
  ...formatKeys,
});

export interface FilesSourceConfig {
  type: 'files';
  format: FormatConfig;
  /** Absolute, and perhaps with wildcards. */
  path: string;
  /** Where `path` has wildcards. It applies only while nothing has that very name. */
  pattern?: PathPattern;
  maxFilesPerBatch?: number;
  onDataLoss?: 'stop' | 'skip';
}

/** Undefined if the path has no wildcards. */
export function filesPattern(directory: string, written: string): PathPattern | undefined {
  const pattern = new PathPattern(directory, written, true);
  return pattern.steps.length > 0 ? pattern : undefined;
}

export function resolveFiles(keys: z.output<typeof filesKeys>, directory: string): FilesSourceConfig {
  return {
    type: 'files',
    format: resolveFormat(keys),
    path: resolve(directory, keys.path),
    pattern: filesPattern(directory, keys.path),
    maxFilesPerBatch: keys.max_files_per_trigger,
    onDataLoss: keys.on_data_loss,
  };
}

/** Whether the pattern matches a file that an output at `path` may write, under any of its ways of partitioning. */
export function matchesOutput(pattern: PathPattern, path: string, extension: FileSinkConfig['type']): boolean {
  if (isUrl(path)) return false;
  if (isSingleFile({ type: extension, path })) return pattern.covers(path);
  if (isWithin(pattern.root, path) && relative(path, pattern.root).startsWith('date=')) return true;
  const part = `part-${'0'.repeat(16)}-${'0'.repeat(12)}.${extension}`;
  const files = [`current.${extension}`, part, `date=2025-01-01/${part}`, `date=2025-01-01/hour=00/${part}`];
  return files.some((file) => pattern.covers(join(path, file)));
}

/** Whether the source's path names a `key=value` folder that gives the column. */
export function isFolderColumn(source: { type: string; path?: string }, { from }: ColumnConfig): boolean {
  const names = source.type === 'files' ? (source.path ?? '').toLowerCase().split(sep) : [];
  return names.some((name) => name.startsWith(`${from.toLowerCase()}=`));
}

export function* filesFindings(
  { path, pattern }: FilesSourceConfig,
  outputs: readonly FileSinkConfig[],
): Generator<Finding> {
  // Brackets alone may well be part of a name. Only the disk can tell, so that is checked when a run starts.
  const certain = pattern && /[*?{]/.test(path.slice(pattern.root.length)) ? pattern : undefined;
  for (const output of outputs) {
    if (isWithin(output.path, path) || (certain && matchesOutput(certain, output.path, output.type)))
      yield [
        output.line,
        'this output lies inside the source, and would be read as input.',
        'Give it a path elsewhere.',
      ];
  }
}
