// How every bundle of the current project is built.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { assembledModule } from './assemble.mjs';

const { dependencies = {} } = JSON.parse(readFileSync('package.json', 'utf8'));

/** @type {import('esbuild').Plugin} */
const assembly = {
  name: 'assembly',
  setup({ onResolve, onLoad }) {
    const filter = /\/assembly\/[\w-]+\.wasm$/;
    onResolve({ filter }, ({ resolveDir, path }) => ({ path: resolve(resolveDir, path) }));
    onLoad({ filter: /\.wasm$/ }, async ({ path }) => ({ contents: await assembledModule(path) }));
  },
};

/**
 * string-width builds Unicode tables as it loads, which takes a tenth of a command's start, and only text beyond ASCII
 * needs it. esbuild defers a module that is required, so our imports get a stand-in that requires it at the first call.
 * @type {import('esbuild').Plugin}
 */
const deferredStringWidth = {
  name: 'deferred-string-width',
  setup({ onResolve, onLoad }) {
    onResolve({ filter: /^string-width$/, namespace: 'file' }, ({ path, importer, resolveDir }) =>
      importer.includes('node_modules') ? undefined : { path, namespace: 'deferred', pluginData: resolveDir },
    );
    onLoad({ filter: /./, namespace: 'deferred' }, ({ pluginData }) => ({
      contents: "export default (...args) => require('string-width').default(...args);",
      resolveDir: pluginData,
    }));
  },
};

/**
 * The Kafka client compiles the schemas of its producer, consumer and admin as it loads, which takes a second. We use
 * none of them, so its modules are declared free of side effects, and esbuild leaves those out.
 * @type {import('esbuild').Plugin}
 */
const leanKafkaClient = {
  name: 'lean-kafka-client',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\.?\/.*\.js$/ }, ({ path, importer, resolveDir }) =>
      /@platformatic[\\/]kafka[\\/]dist/.test(importer)
        ? { path: resolve(resolveDir, path), sideEffects: false }
        : undefined,
    );
  },
};

/**
 * BullMQ's main entry loads its scheduler and its Postgres backend, with `pg`. We use neither, so we take its ES modules,
 * declared free of side effects.
 * @type {import('esbuild').Plugin}
 */
const leanBullmq = {
  name: 'lean-bullmq',
  setup(bundler) {
    bundler.onResolve({ filter: /^(bullmq$|\.)/ }, async ({ path, importer, resolveDir, kind, pluginData }) => {
      if (path === 'bullmq') return bundler.resolve('bullmq/dist/esm/index.js', { resolveDir, kind });
      if (pluginData === 'lean' || !/bullmq[\\/]dist/.test(importer)) return undefined;
      return { ...(await bundler.resolve(path, { resolveDir, kind, pluginData: 'lean' })), sideEffects: false };
    });
  },
};

/** @satisfies {import('esbuild').BuildOptions} */
export const BUNDLE_OPTIONS = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  // Parsing is a fifth of a command's start. Names are kept, so a stack trace can still be read.
  minifyWhitespace: true,
  minifySyntax: true,
  lineLimit: 200,
  logLevel: 'warning',
  plugins: [assembly, deferredStringWidth, leanKafkaClient, leanBullmq],
  // This form holds its WebAssembly, which the other reads from its own folder.
  alias: { '@platformatic/wasm-utils': '@platformatic/wasm-utils/bundled' },
  loader: { '.lua': 'text' },
  // Packages that load native code or data from their own folders cannot be bundled, so the project lists them as
  // dependencies. All else is, since loading a library's many files is much of a command's start.
  external: [...Object.keys(dependencies).filter((name) => !name.startsWith('@tidemark/')), 'typescript'],
};
