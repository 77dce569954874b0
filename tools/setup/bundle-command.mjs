// Bundles the command as one script, which apps/cli/src/command-script.ts loads. Node 20 can keep the compiled code of a
// script, and not that of an ES module.
import { readFileSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { BUNDLE_OPTIONS } from './bundle-options.mjs';
import { writeLicences } from './licences.mjs';

const SCRIPT = 'dist/command.js';

/**
 * A script cannot import, so its loader lends it the means.
 * @type {import('esbuild').Plugin}
 */
const lentImport = {
  name: 'lent-import',
  setup({ onLoad }) {
    onLoad({ filter: /[\\/]import-url\.ts$/ }, () => ({ contents: 'export const importUrl = lentImport;' }));
  },
};

const { metafile } = await build({
  ...BUNDLE_OPTIONS,
  entryPoints: ['src/command.ts'],
  outfile: SCRIPT,
  format: 'iife',
  globalName: 'command',
  banner: { js: "(function (require, scriptUrl, lentImport) { 'use strict';" },
  footer: { js: 'return command; })' },
  define: { 'import.meta.url': 'scriptUrl' },
  supported: { 'dynamic-import': false },
  plugins: [...BUNDLE_OPTIONS.plugins, lentImport],
  metafile: true,
});
// The command holds every library that the other bundles do.
writeLicences(metafile, 'dist');

// esbuild leaves other characters in regular expressions and comments, and just one would double the text's size in memory.
const toEscape = (/** @type {string} */ unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
writeFileSync(SCRIPT, readFileSync(SCRIPT, 'utf8').replace(/[\u0080-\uffff]/g, toEscape));
