import { WasmInstance } from '@tidemark/common';
import code from '../../assembly/scanner.wasm';
import type { Zone } from '../values/zone.ts';

/** Columns and keys are addresses in the module's memory, as are `at`, `start` and `end`. */
export interface ScannerExports {
  AUTO_SCALE: { value: number };
  allocate(sizeBytes: number): number;
  reallocate(address: number, sizeBytes: number): number;
  forgetColumns(): void;
  defineColumn(kind: number, isRequired: boolean, precision: number, scale: number): number;
  defineDefault(column: number, value: number, sizeBytes: number): void;
  defineFormat(column: number, format: number): void;
  defineNesting(column: number, nesting: number): void;
  defineRoot(hasNestedNames: boolean, hasDecimalComma: boolean): number;
  defineKey(parent: number, text: number, length: number, isAlias: boolean, hasTwin: boolean): number;
  readKeyInto(key: number, column: number): void;
  defineFields(count: number): void;
  defineCsv(delimiter: number, decimalMark: number, isPadded: boolean): void;
  defineDateField(field: number): void;
  readFieldInto(field: number, column: number): void;
  nullsOf(column: number): number;
  valuesOf(column: number): number;
  textOf(column: number): number;
  beginText(column: number, offset: number): void;
  beginScan(timeColumn: number, earliestMicros: number, latestMicros: number): void;
  scanJson(start: number, end: number): number;
  scanCsv(start: number, end: number): number;
  scanAccessLog(start: number, end: number): number;
  scanW3c(start: number, end: number): number;
  scanText(start: number, end: number): number;
  readOneValue(column: number, at: number): number;
  scannedRows(): number;
  scannedLatestMicros(): number;
}

export type ScannerModule = WasmInstance<ScannerExports>;

/** An instance reserves gigabytes of addresses, so the scanners of a thread take turns with one. */
let instance: ScannerModule | undefined;
let currentZone: Zone;

export function scannerModule(zone: Zone): ScannerModule {
  currentZone = zone;
  instance ??= new WasmInstance(code, 16 << 20, {
    host: {
      parseDouble: (start: number, end: number) => Number(instance?.bytes.toString('latin1', start, end)),
      toUtc: (localSeconds: number) => currentZone.toUtc(localSeconds),
    },
  });
  return instance;
}
