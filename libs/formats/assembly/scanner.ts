// The scanners, in AssemblyScript. Their interface is typed in ../src/scanning/module.ts.

export { beginText, defineColumn, defineDefault, forgetColumns, nullsOf, textOf, valuesOf } from './columns';
export { defineFields, readFieldInto, scanCsv } from './csv';
export { defineKey, defineRoot, readKeyInto, scanJson } from './json';
export { scanText } from './lines';
export { beginScan, readOneValue, scannedLatestMicros, scannedRows } from './records';
export { AUTO_SCALE } from './times';

/** Memory that lasts until `forgetColumns`. */
export function allocate(sizeBytes: i32): usize {
  return heap.alloc(sizeBytes);
}

/** The last memory to be allocated grows where it is. */
export function reallocate(address: usize, sizeBytes: i32): usize {
  return heap.realloc(address, sizeBytes);
}
