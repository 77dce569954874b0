// Checks that imports point one way: from apps to libraries, from I/O to the pure core, and never in a circle.

import { readdirSync, readFileSync } from 'node:fs';
import { join, sep } from 'node:path';
import { circlesIn } from './circles.ts';
import { reachesIntoTools, type SourceFile, violationsIn } from './import-rules.ts';

process.chdir(process.argv[2]);

function codeUnder(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return ['node_modules', 'dist'].includes(entry.name) ? [] : codeUnder(path);
    return /\.(tsx?|m?js)$/.test(path) ? [path] : [];
  });
}

function readFile(path: string): SourceFile {
  const manifest = JSON.parse(readFileSync(join(...path.split(sep).slice(0, 2), 'package.json'), 'utf8'));
  const dependencies = Object.keys({ ...manifest.dependencies, ...manifest.devDependencies });
  return { path, text: readFileSync(path, 'utf8'), dependencies };
}

const isSource = ({ path }: SourceFile): boolean => path.split(sep)[2] === 'src';
const files = ['apps', 'libs'].flatMap(codeUnder).map(readFile);
const tools = codeUnder('tools')
  .filter((path) => path.split(sep)[2] === 'src')
  .map(readFile);
const violations = [
  ...files.flatMap((file) => (isSource(file) ? violationsIn(file) : reachesIntoTools(file))),
  ...circlesIn([...files.filter(isSource), ...tools]),
];
const summary = `Checked the imports of ${files.length + tools.length} files: ${violations.length} faults.`;
console.log([...violations, summary].join('\n'));
process.exitCode = violations.length > 0 ? 1 : 0;
