// Bundles the given entry points of the current project into its dist/ folder.
import { rmSync } from 'node:fs';
import { build } from 'esbuild';
import { BUNDLE_OPTIONS } from './bundle-options.mjs';
import { writeLicences } from './licences.mjs';

rmSync('dist', { recursive: true, force: true });
const { metafile } = await build({
  ...BUNDLE_OPTIONS,
  entryPoints: process.argv.slice(2),
  outdir: 'dist',
  splitting: true,
  format: 'esm',
  metafile: true,
  // CommonJS dependencies expect `require`.
  banner: {
    js: "import { createRequire as bundleRequire } from 'node:module'; const require = bundleRequire(import.meta.url);",
  },
});
writeLicences(metafile, 'dist');
