/** The only import of a computed name. It has a file of its own, because the command's bundle must replace it. */
export function importUrl(url: string): Promise<Record<string, unknown>> {
  return import(/* @vite-ignore */ url);
}
