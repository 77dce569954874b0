/** Another writer changed the file first. */
export class ConflictError extends Error {
  constructor(location: string) {
    super(`another process changed ${location}`);
  }
}

export interface Versioned {
  text: string;
  version: string;
}

/** Files on a disk or in S3, by names with `/` between their parts. Each appears whole, and durably, or not at all. */
export interface Folder {
  readonly location: string;
  read(name: string): Promise<Versioned | undefined>;
  /** Writes a small file, if its version is still `expected`; undefined expects none. Returns the new version. */
  swap(name: string, text: string, expected: string | undefined): Promise<string>;
  /** A local path at which to write the file that `keep` then stores under this name. */
  draftPath(name: string): Promise<string>;
  keep(name: string): Promise<void>;
  /** Does nothing if `from` is gone, so that it can be repeated. */
  move(from: string, to: string): Promise<void>;
  remove(name: string): Promise<void>;
  /** The names at any depth below a subfolder, or below the top for '', in order. */
  list(subfolder: string): Promise<string[]>;
  /** A local path at which the file can be read until `close`. */
  readablePath(name: string): Promise<string>;
  /** Frees drafts and local copies. The folder can still be used. */
  close(): Promise<void>;
}
