import {
  bytesAt,
  type ColumnType,
  canonical,
  type Frame,
  type Vector,
  VectorBuilder,
  valueJson,
  WORDS_PER_VALUE,
} from '@tidemark/formats';
import { encodeTopK, mergeEncodedTopK, TopKSketch } from '@tidemark/sketches';
import { type Accumulator, vectorOver } from '../accumulator.ts';

// A sketch breaks ties by bytes, so a number is given to it in bytes that sort as the number does: big-endian, with the
// sign bit flipped, and with every bit flipped for a negative double. Partials hold these, so they are a format.

const SIGN_BIT = 1 << 31;
const sortable = new Uint8Array(WORDS_PER_VALUE.int128 * 4);
const sortableView = new DataView(sortable.buffer);

/** Leaves a row's number in `sortable`. */
function writeSortable({ storage, words }: Vector, row: number, width: number): void {
  const top = (row + 1) * width - 1;
  const flip = storage === 'float64' ? words[top] >> 31 : 0;
  for (let word = 0; word < width; word++)
    sortableView.setInt32(word * 4, words[top - word] ^ (word === 0 ? flip | SIGN_BIT : flip));
}

function appendSortable(target: VectorBuilder, bytes: Uint8Array, width: number): void {
  sortable.set(bytes);
  target.append(0);
  const top = target.length * width - 1;
  const flip = target.storage === 'float64' ? ~sortableView.getInt32(0) >> 31 : 0;
  for (let word = 0; word < width; word++)
    target.words[top - word] = sortableView.getInt32(word * 4) ^ (word === 0 ? flip | SIGN_BIT : flip);
}

/** approx_top_k, as the text of a JSON array. The partial is the encoded sketch. */
export class TopValues implements Accumulator {
  private readonly sketches: TopKSketch[] = [];
  private readonly width: number;

  constructor(
    private readonly k: number,
    private readonly argument: ColumnType,
  ) {
    this.width = WORDS_PER_VALUE[argument.storage];
  }

  grow(groupCount: number): void {
    while (this.sketches.length < groupCount) this.sketches.push(new TopKSketch(this.k));
  }

  add(args: readonly Vector[], rows: Int32Array, groups: Int32Array): void {
    const values = canonical(args[0]);
    const { nulls, offsets, bytes } = values;
    const { sketches, width } = this;
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (nulls[row] !== 0) continue;
      if (width === 0) sketches[groups[index]].add(bytes, offsets[row], offsets[row + 1]);
      else {
        writeSortable(values, row, width);
        sketches[groups[index]].add(sortable, 0, width * 4);
      }
    }
  }

  partial(groups: Int32Array): Frame {
    return {
      rowCount: groups.length,
      vectors: [vectorOver(groups, 'bytes', (group) => encodeTopK(this.sketches[group]))],
    };
  }

  absorb({ vectors: [encoded] }: Frame, groups: Int32Array): void {
    for (let index = 0; index < groups.length; index++)
      mergeEncodedTopK(this.sketches[groups[index]], bytesAt(encoded, index));
  }

  result(groups: Int32Array): Vector {
    const values = new VectorBuilder(this.argument.storage);
    return vectorOver(groups, 'bytes', (group) => {
      values.length = 0;
      const texts = this.sketches[group].top().map(({ value }, row) => {
        if (this.width === 0) values.append(value);
        else appendSortable(values, value, this.width);
        return valueJson(this.argument, values, row);
      });
      return texts.length === 0 ? null : Buffer.from(`[${texts.join(',')}]`);
    });
  }
}
