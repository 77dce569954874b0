// Node 20 cannot import TypeScript, so esbuild joins a module and its own imports into JavaScript, in memory.
// Its version is pinned, because stored definitions hold a digest of what it prints.

import { stat } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { BuildOptions, Plugin } from 'esbuild';
import { importUrl } from './import-url.ts';

/** Packages are left to Node, as some load files of their own. The joined code has no folder, so they get full paths. */
const locatePackages: Plugin = {
  name: 'locate-packages',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, async ({ path, kind, resolveDir, pluginData }) => {
      if (pluginData || kind === 'entry-point' || isBuiltin(path)) return undefined;
      const found = await bundler.resolve(path, { kind, resolveDir, pluginData: true });
      if (!/[\\/]node_modules[\\/]/.test(found.path)) return undefined;
      return { path: kind === 'require-call' ? found.path : pathToFileURL(found.path).href, external: true };
    });
  },
};

async function bundle(path: string, options: BuildOptions): Promise<string> {
  const { build } = await import('esbuild');
  const { outputFiles } = await build({
    ...options,
    absWorkingDir: dirname(path),
    bundle: true,
    write: false,
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    // Node's own conditions, without the `module` that bundlers add.
    conditions: [],
    logLevel: 'silent',
  });
  return outputFiles[0].text;
}

export async function importModule(path: string): Promise<Record<string, unknown>> {
  await stat(path);
  const url = JSON.stringify(pathToFileURL(path).href);
  const code = await bundle(path, {
    entryPoints: [path],
    plugins: [locatePackages],
    define: {
      'import.meta.url': url,
      'import.meta.dirname': JSON.stringify(dirname(path)),
      __dirname: JSON.stringify(dirname(path)),
    },
    banner: {
      js: `import { createRequire as __createRequire } from 'node:module'; const require = __createRequire(${url});`,
    },
  });
  const exported = await importUrl(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`);
  // What CommonJS exports is all under `default`.
  return { ...(exported.default as object), ...exported };
}

/** The code that one export reaches, without types, comments, layout or packages. It is the same in any folder. */
export function extractCode(path: string, exportName: string): Promise<string> {
  const contents = `export { ${JSON.stringify(exportName)} as default } from ${JSON.stringify(path)};`;
  return bundle(path, {
    stdin: { contents, resolveDir: dirname(path) },
    packages: 'external',
    minifyWhitespace: true,
    legalComments: 'none',
  });
}
