/** Those that write Parquet. Others may give DuckDB every core, and its threads would wait for each other in one arena. */
const COMMANDS = ['run', 'sink'];

/**
 * DuckDB's allocator keeps freed memory in an arena for each core, and statements move from thread to thread, so each arena
 * grows to hold them all. Call it before DuckDB is loaded.
 */
export function tuneAllocator(): void {
  if (COMMANDS.includes(process.argv[2])) process.env.DUCKDB_JE_MALLOC_CONF ??= 'narenas:1';
}
