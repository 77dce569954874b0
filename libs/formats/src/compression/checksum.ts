import { WasmInstance } from '@tidemark/common';
import code from '../../assembly/xxh64.wasm';

interface HashExports {
  allocateLanes(inputBytes: number): number;
  resetLanes(lanes: number): void;
  mixStripes(lanes: number, length: number): void;
  finishHash(lanes: number, totalBytes: number): number;
}

const STRIPE_BYTES = 32;
const PIECE_BYTES = 128 << 10;

let shared: { module: WasmInstance<HashExports>; lanes: number } | undefined;

function loadModule(): NonNullable<typeof shared> {
  if (shared) return shared;
  const module = new WasmInstance<HashExports>(code, 1 << 20);
  shared = { module, lanes: module.exports.allocateLanes(STRIPE_BYTES + PIECE_BYTES) };
  return shared;
}

/** The checksum of a Zstandard frame's content. Many may be under way, so each keeps its state outside the module. */
export class Checksum {
  /** The lanes, and then the bytes that do not yet fill a stripe. */
  private state: Uint8Array;
  private totalBytes = 0;

  constructor() {
    const { module, lanes } = loadModule();
    module.exports.resetLanes(lanes);
    this.state = Uint8Array.from(module.bytes.subarray(lanes, lanes + STRIPE_BYTES));
  }

  add(bytes: Uint8Array): void {
    const { module, lanes } = loadModule();
    for (let at = 0; at < bytes.length; at += PIECE_BYTES) {
      const piece = bytes.subarray(at, at + PIECE_BYTES);
      const end = lanes + this.state.length + piece.length;
      module.bytes.set(this.state, lanes);
      module.bytes.set(piece, lanes + this.state.length);
      this.totalBytes += piece.length;
      const rest = end - (this.totalBytes % STRIPE_BYTES);
      module.exports.mixStripes(lanes, rest - lanes - STRIPE_BYTES);
      this.state = Buffer.concat([
        module.bytes.subarray(lanes, lanes + STRIPE_BYTES),
        module.bytes.subarray(rest, end),
      ]);
    }
  }

  finish(): number {
    const { module, lanes } = loadModule();
    module.bytes.set(this.state, lanes);
    return module.exports.finishHash(lanes, this.totalBytes) >>> 0;
  }
}
