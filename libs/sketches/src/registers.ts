import { WasmInstance } from '@tidemark/common';
import code from '../assembly/registers.wasm';

const PADDING_BYTES = 8;

interface Exports {
  reserve(sizeBytes: number): number;
  toRegisters(offsets: number, count: number, text: number): void;
}

let module: WasmInstance<Exports> | undefined;

/**
 * For each value `bytes[offsets[i], offsets[i + 1])`, what `HyperLogLog.addRegister` takes. WebAssembly has the 64-bit
 * product that JavaScript lacks. The result is valid until the next call.
 */
export function registersOf(bytes: Uint8Array, offsets: Int32Array): Int32Array {
  module ??= new WasmInstance(code, 16 << 20);
  const count = offsets.length - 1;
  const text = bytes.subarray(offsets[0], offsets[count]);
  const start = module.exports.reserve(offsets.byteLength + text.length + PADDING_BYTES);
  module.words.set(offsets, start / 4);
  module.bytes.set(text, start + offsets.byteLength);
  module.exports.toRegisters(start, count, start + offsets.byteLength);
  return module.words.subarray(start / 4, start / 4 + count);
}
