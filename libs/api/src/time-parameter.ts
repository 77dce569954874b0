import { HttpError } from './http-error.ts';

/** The schema's date-time lets through spellings that Date does not read, such as an offset of +00 or a leap second. */
export function timeParameterMs(name: string, text: string): number {
  const ms = Date.parse(text);
  if (Number.isNaN(ms)) throw new HttpError(400, `\`${name}\` is not a time.`, 'Write it like 2025-08-27T12:00:00Z.');
  return ms;
}
