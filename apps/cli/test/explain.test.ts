import { loadPlan } from '@tidemark/loader';
import { Project } from '@tidemark/testing';
import { expect, test } from 'vitest';
import { planLines } from '../src/explain/plan-lines.ts';

const stream = {
  source: { type: 'http' },
  schema: { id: 'long', page: 'string', t: 'timestamp' },
  time: { column: 't' },
};
const join = (kind, on) => `SELECT a.id FROM a ${kind} JOIN b ON ${on}`;

test.each([
  [
    join(
      'LEFT',
      'a.id = b.id AND b.t > a.t - INTERVAL 1 MINUTE AND b.t <= a.t + INTERVAL 5 MINUTE AND a.page < b.page',
    ),
    [
      'keys id = b.id',
      'bounds right time > left time - 1m and right time <= left time + 5m',
      'condition (page < "b.page")',
      "trails its inputs' by 5m",
      'a right row, when the watermark passes its time by 1m',
      'All state expires.',
    ],
  ],
  [join('', 'a.id = b.id'), ['passes on no watermark', 'cannot expire: operator q#3: every row of both sides']],
  [join('', 'a.id = b.id AND b.t >= a.t'), ['cannot expire: operator q#3: every left row']],
  [join('ASOF', 'a.id = b.id AND a.t >= b.t'), ['cannot expire: operator q#3: the latest right row of each key']],
  [
    join('', 'b.t BETWEEN a.t AND a.t + INTERVAL 1 SECOND'),
    ['through an exchange to one partition on Redis', 'fast path: operator q#3: the join has no equality'],
  ],
  [
    'SELECT lag(id) OVER (ORDER BY t) AS before FROM a',
    ['cannot expire: operator q#2: the last row', 'fast path: operator q#2: the OVER has no PARTITION BY'],
  ],
  [
    'SELECT median(id) OVER (PARTITION BY page ORDER BY t) AS middle FROM a',
    ['partitions by page', 'keeps all rows', 'cannot expire: operator q#2: every row'],
  ],
  [
    { mode: 'update', sql: 'SELECT t, id + 1 AS next FROM a QUALIFY rank() OVER (PARTITION BY page ORDER BY id) <= 2' },
    [
      'keeping id, t',
      'finish SELECT t AS t, (id + 1)',
      'cannot expire: query q: the top 2 rows of each key, with ties',
    ],
  ],
])('explains %j', async (query, expected) => {
  const q = typeof query === 'string' ? { sql: query } : query;
  const project = new Project({ 'p.yaml': { name: 'p', streams: { a: stream, b: stream }, queries: { q } } });
  const text = planLines(await loadPlan(project.path('p.yaml'), {})).join(' ');
  for (const part of expected) expect(text.replace(/ +/g, ' ')).toContain(part);
});
