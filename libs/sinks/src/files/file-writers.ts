import { withFile, writeAhead } from '@tidemark/disk';
import { allRows, type Column, encodeJsonLines, groupRows, narrowRows } from '@tidemark/formats';
import type { DeliveryBatch } from '../sink.ts';

/** A result, with the number of the folder that each of its rows belongs in. */
export interface Piece {
  result: DeliveryBatch;
  folders: Int32Array;
}

export interface FileWriter {
  readonly extension: string;
  /** Writes one file for each folder that the pieces name, even if it gets no rows. */
  write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void>;
}

/** The rows of each folder. */
export function groupByFolder({ result: { rows }, folders }: Piece): Map<number, Int32Array> {
  const all = allRows(rows.rowCount);
  let sameCount = 1;
  while (sameCount < folders.length && folders[sameCount] === folders[0]) sameCount++;
  if (sameCount === folders.length) return new Map([[folders[0], all]]);
  const indexes = new Map<number, number>();
  const indexOfRow = folders.map((folder) => indexes.get(folder) ?? indexes.set(folder, indexes.size).size - 1);
  const groups = groupRows(all, indexOfRow, indexes.size);
  return new Map([...indexes].map(([folder, index]) => [folder, groups[index]]));
}

export class JsonLinesWriter implements FileWriter {
  readonly extension = 'jsonl';

  /** `linesOf` replaces the plain rows of a result, which then all go to the folder of the first. */
  constructor(private readonly linesOf?: (result: DeliveryBatch) => Iterable<Buffer>) {}

  async write(
    columns: readonly Column[],
    pieces: AsyncIterable<Piece>,
    pathOf: (folder: number) => Promise<string>,
  ): Promise<void> {
    const paths = new Map<number, string>();
    const append = async (folder: number, lines: Iterable<Buffer>): Promise<void> => {
      const path = paths.get(folder) ?? (await pathOf(folder));
      await withFile(path, paths.has(folder) ? 'a' : 'w', (file) => writeAhead(file, lines));
      paths.set(folder, path);
    };
    for await (const piece of pieces) {
      const { result, folders } = piece;
      if (this.linesOf && folders.length > 0) await append(folders[0], this.linesOf(result));
      else
        for (const [folder, rows] of groupByFolder(piece))
          await append(folder, encodeJsonLines(columns, narrowRows(result.rows, rows)));
    }
  }
}
