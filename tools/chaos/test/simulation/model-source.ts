// A replayable source in memory. Each reading is cut into different blocks.

import assert from 'node:assert';
import { RunError } from '@tidemark/common';
import { toLines } from '@tidemark/testing';

const FORMAT = { type: 'json', header: true };
/** What an input claims, so that a share is one of them or a few. */
const CLAIMED_BYTES = [100 << 10, 8 << 20];

export class ModelSource {
  /** Each batch is cut into `inputCount` inputs. */
  constructor(
    private eventBatches,
    private random,
    private inputCount,
  ) {}

  async *batches(metadata) {
    const chunkBytes = 600 + this.random.below(3000);
    const positions = new Map(metadata);
    const adopt = (updates) => {
      for (const [key, text] of updates) positions.set(key, text);
      return updates;
    };
    const parts = [...Array(this.inputCount).keys()];
    const listUnfinished = () =>
      parts.flatMap((part) => {
        const [index, linesRead, isFinished] = JSON.parse(positions.get(`at ${part}`) ?? '[-1,0,true]');
        return isFinished ? [] : [this.createInput({ index, part, linesRead }, chunkBytes, adopt)];
      });
    yield { extent: new Map(), inputs: listUnfinished(), adopt };
    for (let index = JSON.parse(metadata.get('at 0') ?? '[-1]')[0] + 1; index < this.eventBatches.length; index++) {
      assert.deepEqual(listUnfinished(), []);
      const extent = adopt(new Map(parts.map((part) => [`at ${part}`, JSON.stringify([index, 0, false])])));
      yield { extent, inputs: listUnfinished(), adopt };
    }
  }

  /** Now and then a gateway cannot read an input, or not all of it. */
  createOpener() {
    const open = (description) => {
      const input = this.createInput(JSON.parse(description), 100 + this.random.below(1000), (updates) => updates);
      const chunkCount = this.random.below(12) === 0 ? this.random.below(3) : Number.POSITIVE_INFINITY;
      async function* failing() {
        let count = 0;
        for await (const chunk of input.open()) {
          if (count++ === chunkCount) throw new UnreadableInput('the volume is gone');
          yield chunk;
        }
      }
      return { ...input, open: failing };
    };
    return { open, close: () => {} };
  }

  private createInput({ index, part, linesRead }, chunkBytes, store) {
    const events = this.eventBatches[index];
    const cut = (at) => Math.ceil((events.length * at) / this.inputCount);
    const bytes = Buffer.from(toLines(events.slice(cut(part), cut(part + 1))));
    async function* open() {
      for (let start = 0; start < bytes.length; start += chunkBytes) yield bytes.subarray(start, start + chunkBytes);
    }
    return {
      origin: `${index}.${part}`,
      format: FORMAT,
      linesRead,
      open,
      handle: {
        sizeBytes: CLAIMED_BYTES[Math.sign((index + part) % 3)],
        describe: () => JSON.stringify({ index, part, linesRead }),
      },
      positionAt: (lines, isFinished) => store(new Map([[`at ${part}`, JSON.stringify([index, lines, isFinished])]])),
    };
  }
}

export class UnreadableInput extends RunError {}
