export { type EmbeddedOptions, EmbeddedStore } from './embedded/embedded-store.ts';
export * from './errors.ts';
export * from './store.ts';
export * from './stream-log.ts';
