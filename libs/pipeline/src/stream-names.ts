// What is named after a stream. These names are stored, and those of the default stream carry no suffix.

/** The stream that the keys at the top level of a file describe. */
export const DEFAULT_STREAM = 'events';

const DEDUPE = '_dedupe';
const BLOCKLIST = '_blocklist';

export function nameForStream(base: string, stream: string): string {
  return stream === DEFAULT_STREAM ? base : `${base}.${stream}`;
}

/** No user's query has such a name. */
export const dedupeName = (stream: string): string => nameForStream(DEDUPE, stream);

/** A blocklist is a query of its own, so that it has rows and sinks. */
export const blocklistName = (stream: string): string => nameForStream(BLOCKLIST, stream);

export const isDedupeName = (name: string): boolean => name.startsWith(DEDUPE);
export const isBlocklistName = (name: string): boolean => name.startsWith(BLOCKLIST);
