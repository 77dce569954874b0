export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function quoteText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** A path that DuckDB's readers, which treat every path as a glob, take literally. */
export function quoteFileToRead(path: string): string {
  return quoteText(path.replace(/[*?[]/g, '[$&]'));
}
