import { expect, test } from 'vitest';
import { Frozen, releasesWith } from './frozen.ts';

async function restoredAndResent(frozen) {
  await frozen.startRedis();
  await frozen.onRedis().tidemark('restore', 'pipeline.yaml', ...frozen.flags);
  const requests = [...JSON.parse(frozen.read('requests.json')), [{ n: -1 }]];
  const gateway = await frozen.serve('gateway');
  for (const [key, events] of requests.entries())
    expect((await gateway.post('events', events, { 'idempotency-key': String(key) })).status).toBe(202);
  await gateway.stop();
  return requests.flat();
}

test.each(releasesWith('requests'))(
  'a ledger that %s stored keeps resent requests out, and a later one is refused',
  async (release) => {
    const frozen = new Frozen(release, 'requests');
    const events = await restoredAndResent(frozen);
    const file = frozen.files('state').find((name) => /requests\/.*\/\d+-\w+$/.test(name));
    const [stored, written] = [frozen.read(file), frozen.read('output/plain.jsonl')];
    frozen.write(file, { ...JSON.parse(stored), version: 99 });
    await expect(frozen.run('--once')).rejects.toThrow('Use a newer release');
    expect(frozen.read('output/plain.jsonl')).toBe(written);

    frozen.write(file, stored);
    await frozen.run('--once');
    const numbers = (rows) => rows.map(({ n }) => n).sort((a, b) => a - b);
    expect(numbers(frozen.rows('output/plain.jsonl'))).toEqual(numbers(events));
  },
);
