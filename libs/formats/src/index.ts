export {
  BLOCK_PADDING_BYTES,
  type Block,
  blockOf,
  type CsvLayout,
  countLines,
  type Defaults,
  isLogLayout,
  type Layout,
  type LogLayout,
  offerChunk,
  withdrawChunk,
} from './block.ts';
export { allocateBlockBuffer, CHUNK_BYTES, cloneBytes, freeBlockBuffers, recycleBlockBuffer } from './block-buffers.ts';
export { BlockDecoder } from './block-decoder.ts';
export { type Compression, detectCompression, inflated } from './compression/inflate.ts';
export { type CsvNames, findCsvNames } from './csv/find-names.ts';
export type { CompleteBlock, DecodedBlock, RejectedRecord } from './decoded-block.ts';
export { FieldConverter, type FieldForm, type Reject } from './fields/conversions.ts';
export { headerWithDefaults } from './fields/defaults.ts';
export { FieldDecoder } from './fields/field-decoder.ts';
export { findRecords } from './fields/find-records.ts';
export * from './frames/byte-copier.ts';
export * from './frames/column-type.ts';
export * from './frames/envelope.ts';
export {
  aligned,
  CorruptDataError,
  decodeFrame,
  decodeOwnFrame,
  encodeFrame,
  frameSizeBytes,
  joinPadded,
  padSections,
} from './frames/frame-codec.ts';
export { encodeJsonLines, jsonLines } from './frames/json-lines.ts';
export { CACHED_BYTES, keepRead, PREFETCHED_ROWS } from './frames/prefetch.ts';
export * from './frames/render.ts';
export * from './frames/room.ts';
export * from './frames/row-runs.ts';
export { Scratch } from './frames/scratch.ts';
export * from './frames/vector.ts';
export * from './frames/vector-builder.ts';
export type { Chunks } from './framing/chunks.ts';
export { createCutter } from './framing/create-cutter.ts';
export { DamagedInputError, InflationError } from './framing/damage.ts';
export * from './framing/log-text.ts';
export { plainText } from './framing/plain-text.ts';
export { readBlocks } from './framing/read-blocks.ts';
export { strictDecoder } from './framing/text-decoder.ts';
export { westernText } from './framing/western-text.ts';
export { quoteNonFinite } from './json/json-fields.ts';
export { type FieldSurvey, surveyJson } from './json/json-survey.ts';
export { listPaths } from './json/paths.ts';
export * from './keys/hashing.ts';
export { CODE_WORDS, CODED_ROWS, encodeKeys, pickShards, SHORT_TEXT_MASKS } from './keys/key-codes.ts';
export { KeyTable } from './keys/key-table.ts';
export { ACCESS_LOG_FIELDS, createAccessLogLayout } from './logs/access-log.ts';
export { createW3cLayout, FIELDS_DIRECTIVE } from './logs/w3c.ts';
export { findW3cLayout } from './logs/w3c-sections.ts';
export { SCANNED_NESTINGS } from './scanning/scanner-setup.ts';
export { compileTimeFormat } from './scanning/time-format.ts';
export { type DecimalMark, markShownBy, plainNumber } from './values/decimal-mark.ts';
export { EventRules, type EventSchema, indexOfField } from './values/event-rules.ts';
export { isJson, splitJson } from './values/json-text.ts';
export { parseExact, scaled, Unreadable } from './values/numbers.ts';
export { Zone } from './values/zone.ts';
