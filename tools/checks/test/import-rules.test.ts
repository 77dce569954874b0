import { join } from 'node:path';
import { expect, test } from 'vitest';
import { violationsIn } from '../src/import-rules.ts';

const dependencies = ['@tidemark/store', '@tidemark/sinks', '@tidemark/formats', '@tidemark/cli'];
const check = (project, text) => violationsIn({ path: join(project, 'src', 'file.ts'), text, dependencies });

test.each([
  ['libs/engine', "import type { Store } from '@tidemark/store';", 'points the wrong way'],
  ['libs/store', "export * from '@tidemark/sinks';", 'points the wrong way'],
  ['libs/run', "await import('@tidemark/cli');", 'points the wrong way'],
  ['libs/engine', "import { readFile } from 'node:fs/promises';", 'brings I/O into the pure core'],
  ['libs/engine', "import '../../store/src/index.ts';", 'reaches into another project'],
  ['libs/engine', 'const now = Date.now();', 'depend on time or chance'],
  ['libs/store', "import pg from 'pg';", 'not among the dependencies'],
  ['libs/novel', '', 'has no layer'],
])('%s may not have `%s`', (project, text, fault) => {
  expect(check(project, text)).toEqual([expect.stringContaining(fault)]);
});

test('imports that point down are allowed', () => {
  expect(check('libs/engine', "import '@tidemark/formats'; import './windows.ts';")).toEqual([]);
  expect(check('apps/cli', "import '@tidemark/store'; import 'node:fs';")).toEqual([]);
});
