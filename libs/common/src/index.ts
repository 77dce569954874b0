export * from './errors.ts';
export type * from './log.ts';
export * from './text.ts';
export * from './units.ts';
export * from './versions.ts';
export * from './wasm.ts';
