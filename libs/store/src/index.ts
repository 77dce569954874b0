export { type EmbeddedOptions, EmbeddedStore } from './embedded/embedded-store.ts';
export type * from './store.ts';
