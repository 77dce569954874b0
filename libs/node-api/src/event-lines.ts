import { formatSize, messageOf, UsageError } from '@tidemark/common';

/** JSON would refuse a bigint, and turn the others into null. The decoder reads, or rejects, their text. */
function keepingValues(this: Record<string, unknown>, key: string, value: unknown): unknown {
  if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
  return value === null && this[key] instanceof Date ? 'Invalid Date' : value;
}

function writeLine(event: unknown, index: number): string {
  try {
    const json: string | undefined = JSON.stringify(event, keepingValues);
    // What is not an object is quoted, so that it is rejected as one line, and an array is not read as many events.
    return json?.startsWith('{') ? json : JSON.stringify(json ?? 'undefined');
  } catch (cause) {
    const what = `the event at index ${index} cannot be written as JSON: ${messageOf(cause).split('\n')[0]}.`;
    throw new UsageError(what, 'Push plain objects. Nothing of this push was stored.', { cause });
  }
}

/** The events as JSON lines, one line for each. */
export function eventLines(events: readonly object[], maxBytes: number): Buffer {
  if (!Array.isArray(events)) throw new UsageError('push takes an array of events.', 'For one, write push([event]).');
  const body = Buffer.from(Array.from(events, (event, index) => `${writeLine(event, index)}\n`).join(''));
  if (body.length <= maxBytes) return body;
  throw new UsageError(
    `these events are over ${formatSize(maxBytes)} as JSON.`,
    'Push fewer at a time, or raise `ingest.max_body`.',
  );
}
