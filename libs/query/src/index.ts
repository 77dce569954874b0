export { LETTER_COLUMNS, letterFrames } from './letter-frames.ts';
export type { RowsConsumer } from './run-query.ts';
export { queryFiles, queryOutputs } from './run-query.ts';
export type { StateReader, StoredOutputs, StoredTable } from './stored-outputs.ts';
export { confirmState, listParquetSinks, OvertakenError } from './stored-outputs.ts';
export { defineEmptyView, defineView, listTables, type Table } from './tables.ts';
export { withOutputs } from './with-outputs.ts';
