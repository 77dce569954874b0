// The scanners, in AssemblyScript. Their interface is typed in ../src/scanning/module.ts.

export { scanAccessLog } from './access-log';
export {
  beginText,
  defineColumn,
  defineDefault,
  defineNesting,
  forgetColumns,
  nullsOf,
  textOf,
  valuesOf,
} from './columns';
export { defineCsv, scanCsv } from './csv';
export { defineFields, readFieldInto } from './fields';
export { defineFormat } from './formatted-times';
export { defineKey, defineRoot, readKeyInto, scanJson } from './json';
export { scanText } from './lines';
export { beginScan, readOneValue, scannedLatestMicros, scannedRows } from './records';
export { AUTO_SCALE } from './times';
export { defineDateField, scanW3c } from './w3c';

/** Memory that lasts until `forgetColumns`. */
export function allocate(sizeBytes: i32): usize {
  return heap.alloc(sizeBytes);
}

/** The last memory to be allocated grows where it is. */
export function reallocate(address: usize, sizeBytes: i32): usize {
  return heap.realloc(address, sizeBytes);
}
