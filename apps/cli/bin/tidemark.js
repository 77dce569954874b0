#!/usr/bin/env node
// Committed, so that npm can link the command before the first build exists.
import { existsSync } from 'node:fs';

const main = new URL('../dist/main.js', import.meta.url);
if (!existsSync(main)) {
  console.error('Tidemark is not built yet. Run `npm run build` in its checkout.');
  process.exit(1);
}
await import(main.href);
