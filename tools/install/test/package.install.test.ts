import { cpSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { ROOT, run } from './run.ts';

const folders = inject('folders');
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

describe.each(['tarball', 'git'] as const)('installed from %s', (way) => {
  const folder = folders[way];
  const installed = join(folder, 'node_modules/tidemark');

  test('it runs the click job', async () => {
    const job = join(folder, 'clicks');
    const tidemark = (...args) => run(job, join(folder, 'node_modules/.bin/tidemark'), ...args);
    cpSync(join(installed, 'examples/clicks'), job, { recursive: true });
    await tidemark('generate', 'landing', '--count', '5000');
    expect((await tidemark('run', 'pipeline.yaml', '--drain')).stdout).toContain('top_pages: 5 rows');
    const { stdout } = await tidemark('query', 'pipeline.yaml', 'SELECT sum(pv) AS pv FROM uv');
    expect(JSON.parse(stdout)).toEqual({ pv: 5000 });
  });

  test('it exports the API', async () => {
    const { stdout } = await run(
      folder,
      'node',
      '-e',
      "import('tidemark').then((m) => console.log(...Object.keys(m)))",
    );
    expect(stdout).toBe('TidemarkError UsageError openPipeline\n');
  });

  test('it holds the dashboard and the licences, and no sources or workspace packages', () => {
    const files = readdirSync(installed, { recursive: true, encoding: 'utf8' });
    const built = ['licences.txt', 'dashboard/index.html', 'dashboard/main.js', 'dashboard/licences.txt'];
    expect(files).toEqual(expect.arrayContaining(['LICENSE', ...built.map((file) => `apps/cli/dist/${file}`)]));
    expect(files.filter((file) => /\.(tsx?|map)$/.test(file))).toEqual(['libs/node-api/src/api.d.ts']);
    expect(existsSync(join(folder, 'node_modules/@tidemark'))).toBe(false);
  });
});

test("the package has the command's version, and depends on all that the bundle leaves out", () => {
  const { version, dependencies } = manifestOf(join(ROOT, 'apps/cli'));
  const externals = Object.entries(dependencies).filter(([name]) => !name.startsWith('@tidemark/'));
  expect(manifestOf(ROOT).version).toBe(version);
  expect(manifestOf(ROOT).dependencies).toEqual(Object.fromEntries(externals));
});

test('publishing is refused', async () => {
  expect(manifestOf(folders.clone).private).toBe(true);
  await expect(run(folders.clone, 'npm', 'publish', '--dry-run', '--offline')).rejects.toThrow("is not this project's");
});

test("a fresh clone's install links the command", async () => {
  const { stdout } = await run(folders.clone, join(folders.clone, 'node_modules/.bin/tidemark'), '--version');
  expect(stdout.trim()).toBe(manifestOf(ROOT).version);
});
