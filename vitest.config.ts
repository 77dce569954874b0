import { dirname, resolve } from 'node:path';
import { configDefaults, defineConfig } from 'vitest/config';
import { BaseSequencer, type TestSpecification } from 'vitest/node';
import { assembledModule } from './tools/setup/assemble.mjs';

const TESTS = '{apps,libs,tools}/*/test/**/*';
const LONGEST = /tools\/chaos\/|\/(cluster|recovery|trial)[^/]*$/;

/** A fresh checkout has no timings to sort by, and a long file that starts last leaves the other workers idle. */
class LongestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId }: TestSpecification): number => Number(!LONGEST.test(moduleId));
    // A worker keeps its loaded modules only while it stays with one project.
    return (await super.sort(files)).sort((a, b) => a.project.name.localeCompare(b.project.name) || rank(a) - rank(b));
  }
}

/** These need Java, Helm, a registry or much time, so `npm test` leaves them out. Each has the files `*.NAME.test.ts`. */
const SUITES = {
  install: { globalSetup: 'tools/install/test/install-both.ts' },
  kafka: { globalSetup: 'tools/testing/test/start-shared-kafka.ts' },
  deploy: {},
  // Not part of CI: these take an hour.
  campaign: { testTimeout: 1_800_000 },
  spark: {
    // All files run in one process, after the other suites, so that they share one JVM.
    maxWorkers: 1,
    sequence: { groupOrder: 1 },
    // The bundle is loaded as a user's program loads it.
    server: { deps: { external: [/apps\/cli\/dist/] } },
    // Spark reads a whole stream in one hook.
    hookTimeout: 600_000,
    testTimeout: 600_000,
  },
};

export default defineConfig({
  plugins: [
    {
      name: 'lua',
      transform: (text, id) => (id.endsWith('.lua') ? `export default ${JSON.stringify(text)};` : undefined),
    },
    {
      name: 'assembly',
      enforce: 'pre',
      resolveId: (id, importer = '') => (id.endsWith('.wasm') ? resolve(dirname(importer), id) : undefined),
      load: (id) => (id.endsWith('.wasm') ? assembledModule(id) : undefined),
    },
  ],
  test: {
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          // Many of these tests wait for a lease or a timer, so two at a time would leave a core idle.
          maxWorkers: 3,
          sequence: { groupOrder: 2 },
          include: [`${TESTS}.test.ts`],
          exclude: [...configDefaults.exclude, `**/*.{${Object.keys(SUITES)}}.test.ts`],
        },
      },
      ...Object.entries(SUITES).map(([name, settings]) => ({
        extends: true as const,
        test: { name, include: [`${TESTS}.${name}.test.ts`], ...settings },
      })),
    ],
    sequence: { sequencer: LongestFirst },
    // Generous, because a limit is here to end a hang, never to measure speed, and CI runs two suites at once.
    testTimeout: 360_000,
    hookTimeout: 360_000,
    // Most tests wait on servers, so two at a time fit on two cores.
    maxWorkers: 2,
    // Loading and warming up the libraries again for each file would take minutes.
    isolate: false,
    expect: { requireAssertions: true, poll: { timeout: 120_000, interval: 50 } },
    // Results must not depend on the host's zone, so tests run in an awkward one.
    env: { TZ: 'Pacific/Chatham', AWS_EC2_METADATA_DISABLED: 'true' },
  },
});
