declare module 'fs-native-extensions' {
  /** False if another open file holds a conflicting lock on these bytes. */
  export function tryLock(fd: number, offset: number, length: number, options?: { shared?: boolean }): boolean;
}
