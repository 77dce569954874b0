// Bundles the dashboard into the given folder, with the licences of the libraries in it.
import { copyFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { writeLicences } from './licences.mjs';

const source = fileURLToPath(new URL('../../apps/dashboard/src', import.meta.url));
const outdir = resolve(process.argv[2]);

const { metafile } = await build({
  entryPoints: [
    { in: join(source, 'main.tsx'), out: 'main' },
    { in: join(source, 'styles/main.css'), out: 'main' },
  ],
  outdir,
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  metafile: true,
  logLevel: 'warning',
  banner: { js: '/* The licences of the libraries in this file are in licences.txt. */' },
});
for (const name of ['index.html', 'icon.svg']) copyFileSync(join(source, name), join(outdir, name));

writeLicences(metafile, outdir);
