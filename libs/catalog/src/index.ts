export type { Catalog, EventCounts, QueryRecord } from './catalog.ts';
export {
  checkCatalog,
  checkLayouts,
  droppedCountOf,
  readCatalog,
  reconcile,
  revisionOf,
  sinceOf,
  staleKey,
} from './catalog.ts';
export { misfitOf, partsOf } from './definitions.ts';
export { isPaused, setPaused } from './pause.ts';
