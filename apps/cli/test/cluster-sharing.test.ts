import { Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { clusterOf, SMALL, visits } from './cluster-project.ts';
import { checkSharingThroughKill, makeEvents, ORDERED_KEYS } from './shared-source.ts';

test('gateways share a batch of files, and one that is killed in its turn changes no answer', async () => {
  const source = { type: 'files', path: 'in', max_files_per_trigger: 8 };
  const project = new Project({ 'pipeline.yaml': { name: 'shared', source, ...ORDERED_KEYS } });
  for (let part = 0; part < 12; part++) project.write(`in/${part}.jsonl`, makeEvents(part, 6000, part * 10));
  await checkSharingThroughKill(project, 'shared', 12);
});

test('a run that cannot find the file of its share leaves it to the leader, and goes on', async () => {
  const { redis, project, flags, serve } = await clusterOf(SMALL);
  const key = (suffix) => `tidemark:{default:small:all}:${suffix}`;
  const leader = await serve(['gateway', 'pipeline.yaml']);
  await expect.poll(() => redis.call('HEXISTS', key('leases'), 'source:owner')).toBe(1);
  const elsewhere = new Project({ 'pipeline.yaml': SMALL, 'in/.keep': '' });
  const run = elsewhere.start(['run', ...flags, '--no-port', '--workers', '1']);
  await expect.poll(() => redis.call('ZCARD', key('gateways'))).toBe(2);
  for (const second of [1, 2]) project.write(`in/${second}.jsonl`, visits(second, 8000));
  await expect.poll(async () => JSON.parse(await redis.call('HGET', key('notes'), 'cursor'))?.input).toBe(3);
  await expect.poll(() => redis.call('ZCARD', key('gateways'))).toBe(1);
  const [{ status, stderr }] = await Promise.all([run.stop(), leader.stop()]);
  expect(stderr).toContain('this gateway cannot find');
  expect(status).toBe(0);
});
