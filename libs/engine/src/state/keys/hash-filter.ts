// A Bloom filter in blocks of four words. A hash picks one block, and two bits in each of its words. It is stored as it is.

const BLOCK_WORDS = 4;
const HASHES_PER_BLOCK = 8;
const SALTS = Int32Array.of(0x47b6137b, 0x44974d91, 0x8824ad5b, 0xa2b7289d);

function pickBits(hash: number, salt: number): number {
  const product = Math.imul(hash, salt);
  return (1 << (product >>> 27)) | (1 << (product >>> 22));
}

function findBlock(hash: number, blocksPerHash: number): number {
  return (((hash >>> 0) * blocksPerHash) | 0) * BLOCK_WORDS;
}

/** Takes 2 bytes for each hash. */
export class HashFilter {
  private readonly blocksPerHash: number;

  constructor(readonly words: Int32Array) {
    this.blocksPerHash = words.length / BLOCK_WORDS / 2 ** 32;
  }

  static createFor(hashCount: number): HashFilter {
    return new HashFilter(new Int32Array(BLOCK_WORDS * Math.ceil(hashCount / HASHES_PER_BLOCK)));
  }

  add(hash: number): void {
    const at = findBlock(hash, this.blocksPerHash);
    for (let word = 0; word < BLOCK_WORDS; word++) this.words[at + word] |= pickBits(hash, SALTS[word]);
  }

  /** Lists in `passed` the indexes of the hashes that may have been added, and returns how many they are. */
  sift(hashes: Int32Array, from: number, to: number, passed: Int32Array): number {
    const { words, blocksPerHash } = this;
    const [salt] = SALTS;
    // This loop does nothing else, so that the waits for memory overlap.
    for (let index = from; index < to; index++) passed[index - from] = words[findBlock(hashes[index], blocksPerHash)];
    let count = 0;
    for (let index = from; index < to; index++)
      if ((pickBits(hashes[index], salt) & ~passed[index - from]) === 0 && this.has(hashes[index]))
        passed[count++] = index;
    return count;
  }

  private has(hash: number): boolean {
    const at = findBlock(hash, this.blocksPerHash);
    let missing = 0;
    for (let word = 0; word < BLOCK_WORDS; word++) missing |= pickBits(hash, SALTS[word]) & ~this.words[at + word];
    return missing === 0;
  }
}
