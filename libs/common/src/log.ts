/** Where a running pipeline tells its operator what is going on. */
export interface Log {
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}
