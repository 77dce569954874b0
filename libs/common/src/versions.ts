import { RunError } from './errors.ts';

/** Stored data that a newer release wrote. It is not damage, so no reader may repair it, skip it or write over it. */
export class LaterVersionError extends RunError {}

/**
 * Accepts the versions of a stored format from 1 to `current`, and returns the one found, for a reader to branch on.
 * `subject` names what was read, as in "the checkpoint at PATH".
 */
export function checkVersion(subject: string, found: unknown, current: number): number {
  if (typeof found !== 'number' || !Number.isInteger(found) || found < 1) {
    throw new RunError(`${subject} is damaged: it has no valid format version.`, 'Restore it from a backup.');
  }
  if (found > current) {
    throw new LaterVersionError(
      `${subject} has format version ${found}, and this release reads up to version ${current}.`,
      'Use a newer release of Tidemark: the one that wrote it, or a later one.',
    );
  }
  return found;
}
