export { ConsoleSink } from './console-sink.ts';
export * from './create.ts';
export { ownerOf, parsePartName } from './files/directory-sink.ts';
export { dataFilesIn, OutputDirectory } from './files/output-directory.ts';
export type * from './sink.ts';
export * from './text-table.ts';
