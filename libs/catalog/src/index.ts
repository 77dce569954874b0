export { checkCatalog, checkLayouts, countDropped, reconcile, revisionOf, withStoredPartitioning } from './catalog.ts';
export { misfitOf, partsOf } from './definitions.ts';
export { isPaused, setPaused } from './pause.ts';
export type { Catalog, EventCounts, QueryRecord } from './records.ts';
export * from './records.ts';
export { readCatalog, sinceOf, staleKey } from './records.ts';
