import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { text } from 'node:stream/consumers';
import { PRESETS, settingsOf } from '@tidemark/generator';
import { fromLines, Project } from '@tidemark/testing';
import { expect, test } from 'vitest';

const START = Date.UTC(2025, 0, 1);
const HOUR_MS = 3_600_000;

function generated(preset, count, flags = {}) {
  const events = PRESETS[preset].events(settingsOf({ preset, count, ...flags }, 0));
  return Array.from({ length: count }, () => events.nextLine()).join('');
}

function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.get(keyOf(item))?.push(item) ?? groups.set(keyOf(item), [item]);
  return groups;
}

async function listening(project, ...flags) {
  const server = project.start(['generate', '--listen', '0', ...flags]);
  await expect.poll(() => server.stderr).toContain('Listening on');
  return { server, port: Number(/127\.0\.0\.1:(\d+)/.exec(server.stderr)[1]) };
}

test.each(Object.keys(PRESETS))('%s repeats for a seed, and differs between seeds', (preset) => {
  expect(generated(preset, 300, { seed: 7 })).toBe(generated(preset, 300, { seed: 7 }));
  expect(generated(preset, 300, { seed: 7 })).not.toBe(generated(preset, 300, { seed: 8 }));
});

test.each(Object.keys(PRESETS).filter((name) => name !== 'words'))('%s honours --start and --late', (preset) => {
  const lines = generated(preset, 2000, { start: START + HOUR_MS, late: 0.1, lateBy: 1000 * HOUR_MS }).trim();
  const times = lines.split('\n').map((line) => {
    const [time] = /\d{13}|\d{4}-\d\d-\d\dT.*Z/.exec(line);
    return Number(time) || Date.parse(time);
  });
  expect(times.filter((time) => time < START + HOUR_MS).length / 2000).toBeCloseTo(0.1, 1.3);
});

test('clicks keeps its bytes, which benchmarks rely on', () => {
  expect(
    createHash('sha256')
      .update(generated('clicks', 25_000, { late: 0.05 }))
      .digest('hex'),
  ).toBe('6faa8e9b140e7ec6a8910b70d64d654c09331105e9054e3461276bc889884cac');
});

test('words are skewed', () => {
  const counts = grouped(generated('words', 2000).trim().split(/[ \n]/), (word) => word);
  expect(counts.get('the').length / counts.get('wharf').length).toBeGreaterThan(20);
});

test('a few sensor readings are hot, and a few are missing', () => {
  const temperatures = fromLines(generated('sensors', 5000)).map(({ temperature }) => temperature);
  expect(temperatures.filter((degrees) => degrees > 90).length / 5000).toBeCloseTo(0.02, 1.5);
  expect(temperatures).toContain(null);
});

test('rides end after they start, and only an end has a fare', () => {
  let open = 0;
  const faults = fromLines(generated('taxi', 2000)).filter(({ event_type, fare }) => {
    open += event_type === 'start_ride' ? 1 : -1;
    return open < 0 || (event_type === 'end_ride') !== fare > 0;
  });
  expect(faults).toEqual([]);
  expect(open).toBeLessThanOrEqual(200);
});

test('videos has exact repeats, and UNLIKEs with and without a LIKE', () => {
  const events = fromLines(generated('videos', 10_000));
  const repeated = [...grouped(events, ({ eventId }) => eventId).values()].filter((copies) => copies.length > 1);
  expect(repeated.length / 10_000).toBeCloseTo(0.02, 2);
  expect(repeated).toEqual(repeated.map(([first]) => [first, first]));
  const byAction = grouped(events, ({ actionType }) => actionType);
  const viewing = ({ userId, videoId }) => `${userId} ${videoId}`;
  const liked = new Set(byAction.get('LIKE').map(viewing));
  expect(new Set(byAction.get('UNLIKE').map((event) => liked.has(viewing(event))))).toEqual(new Set([true, false]));
  expect(byAction.size).toBe(6);
});

test('only the robots pass 100 clicks on an ad in the first 70 seconds', () => {
  const lines = generated('ads', 7000).trim().split('\n');
  expect(lines[0]).toMatch(/^1735689600000 \w+ \w+ \d+ \d+$/);
  const clicks = grouped(lines, (line) => line.split(' ').slice(3).join(' '));
  expect([...clicks.keys()].filter((key) => clicks.get(key).length > 100).sort()).toEqual(['1 1', '2 2', '3 3']);
});

test('actions are in order, in overlapping sessions of every size, with busy and quiet hours', () => {
  const actions = fromLines(generated('actions', 20_000));
  const times = actions.map(({ action_time }) => Date.parse(action_time));
  expect(times).toEqual(times.toSorted((a, b) => a - b));
  expect([times[0], Math.floor((times.at(-1) - START) / HOUR_MS)]).toEqual([START, 71]);
  const hours = grouped(times, (time) => new Date(time).getUTCHours());
  expect(hours.get(20).length / hours.get(3).length).toBeGreaterThan(5);

  const sessions = [...grouped(actions, ({ session_id }) => session_id).values()];
  const seconds = sessions.map(
    (steps) => (Date.parse(steps.at(-1).action_time) - Date.parse(steps[0].action_time)) / 1000,
  );
  expect(seconds.some((length) => length > 0 && length < 4) && seconds.some((length) => length > 1800)).toBe(true);
  expect(sessions.some((steps) => steps.length === 1) && sessions.some((steps) => steps.length > 60)).toBe(true);
  expect(sessions.flat()).not.toEqual(actions);
  expect(new Set(actions.map((action) => Object.keys(action).slice(4).join(' ')))).toEqual(
    new Set([
      'search_keyword',
      'click_category_id click_product_id',
      'order_category_ids order_product_ids',
      'pay_category_ids pay_product_ids',
    ]),
  );
});

test('actions writes users.csv beside the directory, and never replaces a different one', async () => {
  const project = new Project();
  const command = 'generate shop/landing --preset actions --count 10 --duration 1h'.split(' ');
  await project.tidemark(...command);
  const users = project.read('shop/users.csv');
  expect(users).toMatch(/^user_id,name,age,profession,city,sex\n1,user-1,\d+,\w+,\w+,\w+\n/);
  await project.tidemark(...command, '--seed', '2');
  const refused = await project.attempt(...command, '--users', '5');
  expect([refused.status, refused.stderr]).toEqual([2, expect.stringContaining('shop/users.csv exists')]);
  expect(project.read('shop/users.csv')).toBe(users);
  expect(project.files('shop/landing')).toHaveLength(2);
});

test.each([
  [{ preset: 'words', lateBy: 5 }, '--late-by does not apply to the preset words.'],
  [{ preset: 'words', start: 0 }, 'That preset takes --count, --duration, --seed, --rate, --skew.'],
  [{ preset: 'taxi', format: 'csv' }, '--format does not apply'],
  [{ preset: 'actions', rate: 5 }, '--rate does not apply'],
  [{ preset: 'clicks', count: 5, duration: 5 }, '--count and --duration both say when to stop.'],
])('%o is refused', (flags, message) => {
  expect(() => settingsOf(flags, 0)).toThrow(message);
});

test('- writes to stdout, and ends when its reader has gone', async () => {
  const project = new Project();
  const running = project.start('generate - --format csv --count 9000M'.split(' '));
  await once(running.child.stdout, 'data');
  running.child.stdout.destroy();
  const { status, stdout } = await running.exited;
  expect([status, project.files('.')]).toEqual([0, []]);
  expect(stdout).toMatch(/^user_id,page_id,event_time\n/);
});

test('--listen holds its lines for a client, and says when its port is taken', async () => {
  const project = new Project();
  const { server, port } = await listening(project, '--preset', 'words', '--count', '25k');
  expect((await project.attempt('generate', '--listen', String(port))).stderr).toContain(
    'another program has that port',
  );
  expect(await text(connect(port, '127.0.0.1'))).toBe(generated('words', 25_000));
  expect((await server.exited).status).toBe(0);
});

test('--listen serves the next client when one leaves, and stops while one is not reading', async () => {
  const { server, port } = await listening(new Project(), '--count', '9000M');
  const first = connect(port, '127.0.0.1');
  await once(first, 'data');
  first.destroy();
  const second = connect(port, '127.0.0.1').on('error', () => {});
  await once(second, 'readable');
  expect(String(second.read(11))).toBe('{"user_id":');
  expect((await server.stop()).status).toBe(0);
  second.destroy();
});
