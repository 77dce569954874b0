import { parsePipeline } from '@tidemark/pipeline';
import { Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { BatchReader, createSource, DecodePool } from '../src/index.ts';

const KEYS = {
  name: 'p',
  source: { type: 'files', path: 'in' },
  schema: { n: 'long' },
  queries: { q: { sql: 'FROM events' } },
};

test('another gateway stores the position that the leader would, and fails on a file that it cannot find', async () => {
  const project = new Project({ 'in/1.jsonl': [{ n: 1 }, { n: 2 }], 'in/2.jsonl': [{ n: 3 }] });
  const pipeline = parsePipeline(JSON.stringify(KEYS), project.path('p.yaml'));
  const [stream] = pipeline.streams;
  const schema = { columns: stream.columns, timeColumn: -1, zone: 'UTC' };
  const warnings = [];
  const options = { follow: false, now: Date.now, warn: (message) => warnings.push(message) };
  const [leader, other] = await Promise.all([1, 2].map(() => createSource(stream, pipeline, options)));
  const opener = other.createOpener();
  const readElsewhere = async ({ handle }) => {
    const reader = new BatchReader(schema, new DecodePool(schema), Date.now);
    const positions = [];
    for await (const { position } of reader.steps({ inputs: [opener.open(handle.describe())] }))
      positions.push(...position());
    return new Map(positions);
  };

  const listed = [];
  for await (const { inputs } of leader.batches(new Map(), new AbortController().signal)) {
    if (inputs.length === 0) continue;
    listed.push(...inputs.map(({ origin }) => origin));
    const positions = await readElsewhere(inputs[0]);
    expect(positions).toEqual(inputs[0].positionAt(2, true));
    project.remove('in/2.jsonl');
    await expect(readElsewhere(inputs[1])).rejects.toThrow('this gateway cannot find in/2.jsonl');
  }
  expect(listed).toEqual(['in/1.jsonl', 'in/2.jsonl']);
  expect(warnings).toEqual([]);
});
