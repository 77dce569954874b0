export { type Catalog, catalogIn, type QueryRecord } from './catalog.ts';
export { type StoredLetter, storedLetters } from './dead-letter-store.ts';
export type { RunStatus } from './embedded/embedded-run.ts';
export { type EmbeddedOptions, type RunOutcome, runEmbedded, stateDirectoryOf } from './embedded/run-embedded.ts';
export { loadPlan } from './load-plan.ts';
export { committedWatermark } from './sealer.ts';
export type { Summary } from './summary.ts';
export { liveTable, wholeTable } from './tables.ts';
