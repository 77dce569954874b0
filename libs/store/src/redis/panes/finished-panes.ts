// A worker that has finished its part of a window stores the rows beside the pane, as an envelope of the rows and the
// sketches. The pane stays, so a sealer that finds no rows, or those of another revision's SQL, finishes it itself.

import { checkVersion } from '@tidemark/common';
import type { FinishedPane } from '@tidemark/engine';
import { asBuffer, decodeFrame, packEnvelope, unpackEnvelope } from '@tidemark/formats';
import type { Slot } from '../slots.ts';

const VERSION = 1;

interface Header {
  version: number;
  revision: string;
  groupCount: number;
}

export const finishedKeyOf = (slot: Slot, query: string, startMicros: number): string =>
  slot.key('finished', query, startMicros);

export function encodeFinished({ rows, groupCount, sketches }: FinishedPane, revision: string): Buffer {
  return asBuffer(packEnvelope<Header>({ version: VERSION, revision, groupCount }, [rows, ...sketches]));
}

export async function readFinished(
  partitions: readonly Slot[],
  { query, startMicros }: Pick<FinishedPane, 'query' | 'startMicros'>,
  revision: string,
): Promise<FinishedPane[] | undefined> {
  const readOne = async (slot: Slot): Promise<(FinishedPane | undefined)[]> => {
    const stored = (await slot.transport.command('get', [finishedKeyOf(slot, query, startMicros)])) as Buffer | null;
    // It comes second, since it also fails if the slot has lost its state.
    if (!(await slot.call('HEXISTS', slot.key('panes', query), startMicros))) return [];
    if (!stored) return [undefined];
    const { header, parts } = unpackEnvelope<Header>(stored);
    checkVersion('a finished pane', header.version, VERSION);
    const [rows, ...sketches] = parts;
    const { groupCount } = header;
    return [
      header.revision === revision ? { query, startMicros, rows: decodeFrame(rows), groupCount, sketches } : undefined,
    ];
  };
  const found = (await Promise.all(partitions.map(readOne))).flat();
  return found.length > 0 && found.every((one) => one !== undefined) ? found : undefined;
}
