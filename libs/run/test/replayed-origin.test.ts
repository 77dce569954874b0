import { storedLetters } from '@tidemark/inspection';
import { EmbeddedStore } from '@tidemark/store';
import { at } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { Job } from './job.ts';

test.each([
  ['jsonl', (rows) => rows, 0],
  ['csv', (rows) => `ts,n\n${rows.map(({ ts, n }) => `${ts},${n}\n`).join('')}`, 1],
])(
  'a replayed %s record that is then late, fails or is rejected keeps its first origin',
  async (format, written, shift) => {
    const job = new Job({
      source: { type: 'files', path: 'input', format },
      schema: { ts: 'timestamp', n: 'long' },
      time: { column: 'ts' },
      queries: { q: 'SELECT window_start, sum(n::INTEGER) FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL' },
    });
    job.add(
      written([
        { ts: at(50), n: 1 },
        { ts: at(1), n: '2.5' },
      ]),
      written([
        { ts: at(51), n: '9000000000000.5' },
        { ts: at(52), n: 1 },
        { ts: 'soon', n: 1 },
      ]),
    );
    await job.run();
    job.define({ schema: { ts: 'timestamp', n: 'double' } });
    await job.run('once', { replay: true, resets: ['q'] });

    const letters = [];
    for await (const { kind, origin, line } of storedLetters(await EmbeddedStore.inspect(job.path('.tidemark/job'))))
      letters.push([kind, origin, line - shift]);
    expect(letters.sort()).toEqual([
      ['failed', 'input/2.jsonl', 1],
      ['late', 'input/1.jsonl', 2],
      ['rejected', 'input/2.jsonl', 3],
    ]);
  },
);
