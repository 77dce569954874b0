// Fields that a file's path gives, in the manner of Hive: `region=eu/day=2025-08-27/part-1`.

import { dirname, sep } from 'node:path';
import { unescape as percentDecoded } from 'node:querystring';
import { type Defaults, indexOfField } from '@tidemark/formats';
import type { ColumnConfig } from '@tidemark/pipeline';

const HIVE_NULL = '__HIVE_DEFAULT_PARTITION__';

export interface FolderField {
  name: string;
  text: string | null;
}

/** SQL cannot hold a NUL, so that stays as it was written. */
function decoded(text: string): string {
  return percentDecoded(text).replaceAll('\0', '%00');
}

/** A field for each folder named `key=value`, the innermost first. */
export function folderFields(path: string): FolderField[] {
  if (!path.includes('=')) return [];
  return dirname(path)
    .split(sep)
    .reverse()
    .flatMap((folder) => {
      const [, key, value] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
      return key === undefined ? [] : [{ name: decoded(key), text: value === HIVE_NULL ? null : decoded(value) }];
    });
}

/** Undefined unless a folder gives some column. */
export function folderDefaults(fields: readonly FolderField[], columns: readonly ColumnConfig[]): Defaults | undefined {
  const names = fields.map(({ name }) => name);
  const defaults = columns.map(({ from }) => fields[indexOfField(names, from)]?.text);
  return defaults.some((text) => text !== undefined) ? defaults : undefined;
}
