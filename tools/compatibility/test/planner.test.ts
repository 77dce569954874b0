import { loadPlan } from '@tidemark/loader';
import { at } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { Deployment, filesIn, keysIn, sharedPostgres } from './deployment.ts';
import { Frozen, releasesWith } from './frozen.ts';
import { addLaterFile, expectedOf, expectWholeSinks, expectWholeTables } from './whole-result.ts';

const OTHER_PLANNER = new URL('other-planner.mjs', import.meta.url).href;
const REVERSED = { NODE_OPTIONS: `--import=${OTHER_PLANNER}` };
const STORED_REVERSED = { NODE_OPTIONS: `--import=${OTHER_PLANNER}?stored` };

const postgres = sharedPostgres();

/** The lines of one step in a query's part of `explain`. */
function stepIn(text, step) {
  const found = new RegExp(`^  ${step} +(.*(?:\\n {13}.*)*)`, 'm').exec(text);
  return found?.[1].split(/\n +/) ?? [];
}

test('the stored order is that of the first release, whose partials do not name their columns', async () => {
  const frozen = new Frozen('c432257', 'column-orders');
  const explained = frozen.read('explain.txt').split('\nquery ').slice(1);
  const released = explained.map((text) => ({
    name: text.split('\n')[0],
    keys: stepIn(text, 'group by')[0].replace(/^(the window(, )?|nothing)/, ''),
    aggregates: stepIn(text, 'aggregate'),
    sharesPanes: text.includes('windows share panes'),
  }));
  const { queries } = await loadPlan(frozen.path('pipeline.yaml'), {});
  const planned = queries.map(({ name, values, window, grouping: { stored } }) => ({
    name,
    keys: stored.keys.map((key) => values[key].sql).join(', '),
    aggregates: stored.aggregates.map(({ sql }) => sql),
    sharesPanes: window?.sharing === 'sealed',
  }));
  expect(planned).toEqual(released);
});

describe('a planner that reverses keys and aggregates', () => {
  test('really does', async () => {
    const frozen = new Frozen('c432257', 'tail');
    Object.assign(frozen.env, REVERSED);
    const { stdout } = await frozen.tidemark('explain', 'pipeline.yaml');
    expect(stepIn(stdout, 'aggregate')).toEqual(['sum(n)', 'count_star()']);
  });

  async function expectWholeResult(frozen) {
    addLaterFile(frozen);
    const [expected] = await Promise.all([expectedOf(frozen), frozen.run('--drain')]);
    await expectWholeSinks(frozen, expected);
    return expected;
  }

  test.each(releasesWith('embedded'))('goes on from the data directory of %s', async (release) => {
    const frozen = await Frozen.open(release, 'embedded', { postgres });
    // Today's planner adds its own partials first.
    const run = await frozen.serve('run');
    await run.post('resume');
    await run.stop();
    Object.assign(frozen.env, REVERSED);
    const expected = await expectWholeResult(frozen);
    // A live row that was not recognised by its keys would be there twice.
    await frozen.run('--once', '--out', 'out');
    await expectWholeTables(frozen, expected);
  });

  test.each(releasesWith('redis'))('goes on from the keys in Redis of %s', async (release) => {
    const frozen = (await Frozen.open(release, 'redis', { postgres })).onRedis();
    Object.assign(frozen.env, REVERSED);
    await expectWholeResult(frozen);
  });
});

describe('a planner that would store columns in another order', () => {
  const sql = `SELECT window_start, approx_count_distinct(a) AS xs, approx_count_distinct(b) AS ys
    FROM tumble(events, INTERVAL 1 MINUTE) GROUP BY ALL`;
  const REFUSAL =
    'query "pairs" cannot read its stored state: its aggregates are approx_count_distinct(a::VARCHAR), ' +
    'approx_count_distinct(b::VARCHAR), and this release plans approx_count_distinct(b::VARCHAR), ';

  /** Runs today's planner, then the other, and then today's again. */
  async function expectRefusal(project, readState) {
    const keys = { schema: { a: 'string', b: 'string', ts: 'timestamp' }, time: { column: 'ts' }, partitions: 1 };
    project.write('pipeline.yaml', {
      name: 'pairs',
      source: { type: 'files', path: 'in' },
      ...keys,
      queries: { pairs: { sql } },
    });
    project.write(
      'in/1.jsonl',
      ['x', 'y'].map((a) => ({ a, b: 'z', ts: at(0) })),
    );
    await project.run('--once');
    const before = await readState(project);

    project.write('in/2.jsonl', [{ a: 'w', b: 'z', ts: at(1) }]);
    project.env = STORED_REVERSED;
    await expect(project.run('--drain')).rejects.toThrow(REFUSAL);
    expect(await readState(project)).toEqual(before);

    project.env = {};
    expect(await project.table('pairs', '--drain')).toEqual([{ window_start: at(0), xs: 3, ys: 1 }]);
  }

  test('refuses a data directory, and leaves it as it was', () =>
    expectRefusal(new Deployment(), (project) => filesIn(project, 'state')));

  test('refuses state in Redis, and adds nothing to its panes or sketches', async () => {
    const project = new Deployment();
    await project.startRedis();
    await expectRefusal(project.onRedis(), async () => {
      const keys = await keysIn(project.redis, '*:pairs:[0-9][0-9][0-9]*');
      expect(keys).toHaveLength(3);
      return keys;
    });
  });
});
