// Compiles AssemblyScript for the bundler and the tests. An import of `assembly/NAME.wasm` means `assembly/NAME.ts`.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { basename, dirname, join, relative } from 'node:path';
import { cached } from './find-programs.mjs';

// Every read is still checked against the end of the module's memory. Only null checks are left out.
const FLAGS = [
  '-O3',
  '--enable',
  'simd',
  '--runtime',
  'stub',
  '--importMemory',
  '--noAssert',
  '--use',
  'abort=',
  '--disableWarning',
  '112',
];

/** In Binaryen's measure of size. Far below this the scanner pays a call for each value, and at twice this it takes 40% longer. */
const MAX_INLINED = 600;

/**
 * V8 inlines no WebAssembly in Node 20, and the compiler's own limits leave a call for every token.
 * @type {(code: Uint8Array) => Promise<Uint8Array>}
 */
async function inlined(code) {
  const { default: binaryen } = await import('assemblyscript/binaryen');
  const module = binaryen.readBinary(code);
  module.setFeatures(
    binaryen.Features.SIMD128 |
      binaryen.Features.MutableGlobals |
      binaryen.Features.SignExt |
      binaryen.Features.BulkMemory |
      binaryen.Features.BulkMemoryOpt |
      binaryen.Features.NontrappingFPToInt,
  );
  binaryen.setOptimizeLevel(3);
  binaryen.setShrinkLevel(0);
  binaryen.setAlwaysInlineMaxSize(MAX_INLINED);
  module.optimize();
  return module.emitBinary();
}

/** @type {(entry: string) => Promise<Uint8Array>} */
async function compile(entry) {
  const asc = await import('assemblyscript/asc');
  /** @type {Uint8Array | undefined} */
  let code;
  const { error, stderr } = await asc.main([relative('.', entry), '--outFile', 'code.wasm', ...FLAGS], {
    writeFile: (_, contents) => {
      if (typeof contents !== 'string') code = contents;
    },
  });
  if (error || !code) throw new Error(`${entry} does not compile:\n${stderr.toString()}`);
  return inlined(code);
}

/**
 * The JavaScript module that stands for a `.wasm` path. The compiler takes seconds, so its output is kept.
 * @param {string} path
 * @returns {Promise<string>}
 */
export async function assembledModule(path) {
  const folder = dirname(path);
  const { version } = createRequire(import.meta.url)('assemblyscript/package.json');
  const sources = readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), 'utf8')]);
  const digest = createHash('sha256').update(
    JSON.stringify([version, basename(path), readFileSync(new URL(import.meta.url), 'utf8'), sources]),
  );
  const kept = cached(`assembly/${digest.digest('hex')}.wasm`);
  if (!existsSync(kept)) {
    mkdirSync(dirname(kept), { recursive: true });
    writeFileSync(`${kept}.${process.pid}`, await compile(path.replace(/\.wasm$/, '.ts')));
    renameSync(`${kept}.${process.pid}`, kept);
  }
  return `export default '${readFileSync(kept, 'base64')}';`;
}
