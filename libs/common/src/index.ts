export * from './errors.ts';
export type * from './log.ts';
export type * from './sample.ts';
export * from './text.ts';
export * from './units.ts';
export * from './versions.ts';
export * from './wasm.ts';
