import { checkVersion } from '@tidemark/common';

export function positionText(position: object, version: number): string {
  return JSON.stringify({ version, ...position });
}

/** A position of an earlier version is returned as it was written. */
export function parsePosition<Position>(text: string, currentVersion: number): Position {
  const { version, ...position } = JSON.parse(text);
  checkVersion("the source's stored position", version, currentVersion);
  return position;
}
