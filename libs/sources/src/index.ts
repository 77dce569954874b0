export { createSource, createSources } from './create.ts';
export { BatchReader, entryOf, type Step } from './decoding/batch-reader.ts';
export { DecodePool } from './decoding/decode-pool.ts';
export { InputWatch } from './decoding/input-watch.ts';
export { joinedSteps } from './decoding/joined-steps.ts';
export { listSourceFiles } from './files/file-listing.ts';
export { FilesSource } from './files/files-source.ts';
export type * from './source.ts';
export { StdinSource } from './stdin-source.ts';
