import { dirname, join } from 'node:path';
import { importsIn, type SourceFile } from './import-rules.ts';

type Graph = ReadonlyMap<string, readonly string[]>;

/** The files on a shortest way from `start` back to itself, with `start` at both ends. */
function findCircle(graph: Graph, start: string): string[] | undefined {
  const ways = new Map([[start, [start]]]);
  for (const [path, way] of ways) {
    for (const next of graph.get(path) ?? []) {
      if (next === start) return [...way, start];
      if (!ways.has(next)) ways.set(next, [...way, next]);
    }
  }
  return undefined;
}

/** Imports of types count, since neither of two files that name each other's types can be read first. */
export function circlesIn(files: readonly Pick<SourceFile, 'path' | 'text'>[]): string[] {
  const graph = new Map(
    files.map(({ path, text }) => [
      path,
      importsIn(text)
        .filter((specifier) => specifier.startsWith('.'))
        .map((specifier) => join(dirname(path), specifier)),
    ]),
  );
  const faults: string[] = [];
  for (const path of [...graph.keys()].sort()) {
    const circle = findCircle(graph, path);
    if (circle)
      faults.push(`${circle.join(' -> ')}: these import each other; move what they share to a file of its own`);
    // So that a circle is reported once, and not for each of its files.
    graph.delete(path);
  }
  return faults;
}
