import { fromLines } from '@tidemark/testing';
import { describe, expect, test } from 'vitest';
import { sharedPostgres } from './deployment.ts';
import { Frozen, releasesWith } from './frozen.ts';
import { addLaterFile, expectedOf, expectWholeSinks, expectWholeTables, feedIn } from './whole-result.ts';

const postgres = sharedPostgres();

/** Dedupe would drop a request that was taken again, but it would show among the duplicates. */
async function sendRequestsAgain(frozen, { post }) {
  for (const { key, events } of feedIn(frozen).arrivals.filter(({ key }) => key)) {
    expect(await (await post('events', events, { 'idempotency-key': key })).json()).toMatchObject({ repeated: true });
    expect((await post('events', events.slice(1), { 'idempotency-key': key })).status).toBe(422);
  }
}

/** Tokens expire by the clock, so the embedded run gets the clock of the freeze. */
function clockOfFreeze(frozen) {
  const code = `const { now } = Date; Date.now = () => now() - ${Date.now() - feedIn(frozen).frozenAtMs};`;
  return { NODE_OPTIONS: `--import=data:text/javascript,${encodeURIComponent(code)}` };
}

/** Redis's clock cannot be set, so its tokens get back the time that has passed. */
async function renewTokens(frozen) {
  const passedMicros = (Date.now() - feedIn(frozen).frozenAtMs) * 1000;
  for (const key of await frozen.redis.keys('tidemark:*:tokens'))
    for (const token of await frozen.redis.zrange(key, 0, -1)) await frozen.redis.zincrby(key, passedMicros, token);
}

async function expectWholeResult(frozen) {
  await frozen.run('--drain');
  const [expected] = await Promise.all([expectedOf(frozen), frozen.run('--once', '--out', 'out')]);
  await expectWholeSinks(frozen, expected);
  await expectWholeTables(frozen, expected);
}

describe.each(releasesWith('redis'))('what %s stored', (release) => {
  test('a data directory that was paused and killed goes on to the whole result', async () => {
    const frozen = await Frozen.open(release, 'embedded', { postgres });
    const run = await frozen.serve('run', clockOfFreeze(frozen));
    await sendRequestsAgain(frozen, run);
    expect((await run.post('resume')).ok).toBe(true);
    await run.stop();
    addLaterFile(frozen);
    await expectWholeResult(frozen);
    const letters = fromLines(
      (await frozen.tidemark('dead-letters', frozen.writeQuickPipeline(), ...frozen.flags)).stdout,
    );
    expect(letters.filter(({ kind }) => kind === 'rejected')).toMatchObject([{ origin: 'input/1.jsonl', line: 41 }]);
  });

  test('keys in Redis, with work waiting at every hop, go on to the whole result', async () => {
    const frozen = (await Frozen.open(release, 'redis', { postgres })).onRedis();
    await renewTokens(frozen);
    const gateway = await frozen.serve('gateway');
    await sendRequestsAgain(frozen, gateway);
    await gateway.stop();
    addLaterFile(frozen);
    await expectWholeResult(frozen);
  });

  test('a checkpoint of Redis, which the sinks have passed, is restored and goes on to the whole result', async () => {
    const keepsKey = (key) => !key.startsWith('tidemark:');
    const frozen = (await Frozen.open(release, 'redis', { postgres, keepsKey })).onRedis();
    const quick = [frozen.writeQuickPipeline(), ...frozen.flags];
    await expect(frozen.tidemark('run', ...quick, '--once')).rejects.toThrow(
      'Redis has lost data of pipeline "frozen"',
    );
    // One listing now finds several unread files. Only the batch records keep them apart, and so the same events late.
    addLaterFile(frozen);
    await frozen.tidemark('restore', ...quick);
    const [expected] = await Promise.all([expectedOf(frozen), frozen.run('--drain')]);
    await expectWholeSinks(frozen, expected);
  });

  test('finished tasks keep their outcomes, and a queued one runs', async () => {
    const frozen = await Frozen.open(release, 'embedded', { postgres });
    const quick = frozen.writeQuickPipeline();
    const show = async (...args) => JSON.parse((await frozen.tidemark('task', 'show', quick, ...args)).stdout);
    const counted = (events) => ({ status: 'succeeded', results: { counted: { rows: [{ events }] } } });
    expect(await Promise.all([show('1'), show('2'), show('3', '--wait', ...frozen.flags)])).toMatchObject([
      counted(16),
      { status: 'cancelled', parameters: { who: 'bob' } },
      counted(10),
    ]);
  });
});
