import { compareWithBatch, randomGraph, SEED, seeded } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { clusterOf } from './cluster-project.ts';

const seeds = Array.from({ length: seeded(1).numRuns }, (_, index) => SEED + 100 + index);

test.each(seeds)(
  'graph %i gives the batch answer on Redis, in two runs and with one stream from --input',
  async (seed) => {
    const graph = randomGraph(seed, 8);
    const { project, run } = await clusterOf({ ...graph.pipeline, partitions: 3 });
    const folders = { a: 'elsewhere', b: 'input/b', c: 'input/c' };
    const write = (isWanted) => {
      for (const [stream, files] of Object.entries(graph.files)) {
        project.write(`${folders[stream]}/.keep`, '');
        for (const [index, file] of files.entries())
          if (isWanted(index)) project.write(`${folders[stream]}/${index}.jsonl`, file);
      }
    };
    expect(await project.attempt('run', 'pipeline.yaml', '--once', '--input', 'in')).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('STREAM=PATH'),
    });

    write((index) => index < 3);
    await run('--once', '--input', 'a=elsewhere', '--out', 'out');
    write((index) => index >= 3);
    await run('--drain', '--input', 'a=elsewhere', '--out', 'out', '--workers', '2');

    const { differences, rowCount } = await compareWithBatch(graph, project.path('out'));
    expect(differences).toEqual({});
    expect(rowCount).toBeGreaterThan(0);
  },
);
