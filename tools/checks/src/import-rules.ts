import { dirname, join, sep } from 'node:path';
import ts from 'typescript';

/** A project may import only from the rows above its own. The last two rows are the apps. */
const LAYERS: readonly (readonly string[])[] = [
  ['common'],
  ['sketches', 'pipeline'],
  ['formats'],
  ['sql'],
  ['engine'],
  ['concurrency', 'disk', 'redis'],
  ['store', 'sources', 'sinks'],
  ['ingest', 'lookup', 'generator'],
  ['catalog', 'loader'],
  ['delivery', 'execution'],
  ['inspection'],
  ['run'],
  ['query', 'init', 'cluster', 'node-api'],
  ['verify', 'pipeline-tests', 'tasks'],
  ['api'],
  ['gateway', 'worker', 'sealer', 'sink', 'admin', 'dashboard'],
  ['cli'],
];
/** The layers before this one are the pure core. */
const FIRST_IO_LAYER = LAYERS.findIndex((layer) => layer.includes('disk'));
const IO_MODULES =
  /^(node:)?(fs|net|tls|dns|dgram|http|https|http2|child_process|cluster|worker_threads|timers|process)(\/|$)/;
const CLOCKS = /\b(Date\.now|performance\.now|new Date\(\)|Math\.random|setTimeout|setInterval)/;

export interface SourceFile {
  /** From the repository's root, such as libs/engine/src/windows.ts. */
  path: string;
  text: string;
  /** The dependencies in its project's package.json. */
  dependencies: readonly string[];
}

function layerOf(library: string): number {
  return LAYERS.findIndex((layer) => layer.includes(library));
}

function faultOf(specifier: string, { path, dependencies }: SourceFile, layer: number): string | undefined {
  const project = path.split(sep).slice(0, 2).join(sep);
  if (specifier.startsWith('.'))
    return join(dirname(path), specifier).startsWith(project + sep) ? undefined : 'reaches into another project';
  if (layer < FIRST_IO_LAYER && IO_MODULES.test(specifier)) return 'brings I/O into the pure core';
  if (specifier.startsWith('node:')) return undefined;
  const library = /^@tidemark\/([^/]*)/.exec(specifier)?.[1];
  if (library !== undefined && !(layerOf(library) >= 0 && layerOf(library) < layer)) return 'points the wrong way';
  const name = /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? '';
  return dependencies.includes(name) ? undefined : `is not among the dependencies of ${project}`;
}

export function importsIn(text: string): string[] {
  return ts.preProcessFile(text).importedFiles.map(({ fileName }) => fileName);
}

/** The one rule for the files of apps and libraries outside `src`, such as tests. */
export function reachesIntoTools({ path, text }: Pick<SourceFile, 'path' | 'text'>): string[] {
  return importsIn(text)
    .filter((specifier) => specifier.startsWith('.') && join(dirname(path), specifier).startsWith(`tools${sep}`))
    .map((specifier) => `${path}: the import of ${specifier} reaches into tools; import a workspace package`);
}

export function violationsIn(file: SourceFile): string[] {
  const project = file.path.split(sep)[1];
  const layer = layerOf(project);
  if (layer < 0) return [`${file.path}: ${project} has no layer; add it to tools/checks/src/import-rules.ts`];
  const imports = importsIn(file.text).flatMap((fileName) => {
    const fault = faultOf(fileName, file, layer);
    return fault ? [`${file.path}: the import of ${fileName} ${fault}`] : [];
  });
  const clock = layer < FIRST_IO_LAYER ? CLOCKS.exec(file.text) : null;
  return clock ? [...imports, `${file.path}: ${clock[0]} makes the pure core depend on time or chance`] : imports;
}
