import { join } from 'node:path';
import { expect, test } from 'vitest';
import { circlesIn } from '../src/circles.ts';
import { reachesIntoTools, violationsIn } from '../src/import-rules.ts';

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
  ['libs/store', "import '../../../tools/setup/bundle.mjs';", 'reaches into another project'],
  ['libs/novel', '', 'has no layer'],
])('%s may not have `%s`', (project, text, fault) => {
  expect(check(project, text)).toEqual([expect.stringContaining(fault)]);
});

test('imports that point down are allowed', () => {
  expect(check('libs/engine', "import '@tidemark/formats'; import './windows.ts';")).toEqual([]);
  expect(check('apps/cli', "import '@tidemark/store'; import 'node:fs';")).toEqual([]);
});

test('a test reaches tools through a package, and not by a path', () => {
  const faultsOf = (specifier) => reachesIntoTools({ path: 'apps/cli/test/a.test.ts', text: `import '${specifier}';` });
  expect(faultsOf('../../../tools/setup/find.mjs')).toEqual([expect.stringContaining('reaches into tools')]);
  expect(['@tidemark/testing', './tools/a.ts', '../src/main.ts'].flatMap(faultsOf)).toEqual([]);
});

const circlesOf = (texts) =>
  circlesIn(Object.entries(texts).map(([path, text]) => ({ path, text }))).map((fault) => fault.split(':')[0]);

test.each([
  "import { a } from '../a.ts';",
  "import type { A } from '../a.ts';",
  "export * from '../a.ts';",
  "await import('../a.ts');",
  "type A = import('../a.ts').A;",
])('a circle that `%s` closes is reported once', (text) => {
  const texts = { 'a.ts': "import './b.ts';", 'b.ts': "import './in/c.ts';", 'in/c.ts': text };
  expect(circlesOf({ ...texts, '0.ts': "import './a.ts';" })).toEqual(['a.ts -> b.ts -> in/c.ts -> a.ts']);
});

test('two ways to one file are no circle', () => {
  expect(circlesOf({ 'a.ts': "import './b.ts'; import './c.ts';", 'b.ts': "import './c.ts';", 'c.ts': '' })).toEqual(
    [],
  );
});
