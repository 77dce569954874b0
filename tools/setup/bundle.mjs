// Bundles the given entry points of the current project into its dist/ folder.
import { rmSync } from 'node:fs';
import { build } from 'esbuild';

rmSync('dist', { recursive: true, force: true });
await build({
  entryPoints: process.argv.slice(2),
  outdir: 'dist',
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  sourcemap: true,
  logLevel: 'warning',
  // These load native code or data from their own folders, so a bundled project lists them as its dependencies.
  external: ['@duckdb/*', 'fs-native-extensions', 'typescript'],
  // CommonJS dependencies expect `require`.
  banner: {
    js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
  },
});
