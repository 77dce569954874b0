import { Project } from '@tidemark/testing';
import { test } from 'vitest';
import { checkSharingThroughKill, makeEvents, ORDERED_KEYS } from './shared-source.ts';

test('gateways share a batch of files, and one that is killed in its turn changes no answer', async () => {
  const source = { type: 'files', path: 'in', max_files_per_trigger: 8 };
  const project = new Project({ 'pipeline.yaml': { name: 'shared', source, ...ORDERED_KEYS } });
  for (let part = 0; part < 12; part++) project.write(`in/${part}.jsonl`, makeEvents(part, 6000, part * 10));
  await checkSharingThroughKill(project, 'shared', 12);
});
