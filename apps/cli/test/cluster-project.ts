import { at, freePort, Project, startRedis, toLines } from '@tidemark/testing';
import { expect, onTestFinished } from 'vitest';

export const SOURCE = { type: 'files', path: 'in', max_files_per_trigger: 1 };
export const UV =
  'SELECT window_start, approx_count_distinct(who) AS uv FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
export const SMALL = {
  name: 'small',
  source: SOURCE,
  schema: { who: 'string', ts: 'timestamp' },
  time: { column: 'ts' },
  partitions: 2,
  queries: { uv: { sql: UV } },
};
export const visits = (second, count = 1) =>
  Array.from({ length: count }, (_, who) => ({ who: `u${who}`, ts: at(second) }));

export async function clusterOf(pipeline, start = () => startRedis(['--appendonly', 'yes'])) {
  const redis = await start();
  onTestFinished(() => redis.stop());
  const project = new Project({ 'pipeline.yaml': pipeline, 'in/.keep': '' });
  const flags = ['pipeline.yaml', '--redis', redis.url];
  /** Starts a command that serves HTTP, and waits until its readiness says `expected`. */
  const serve = async (args, expected = '"ok"') => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const running = project.start([...args, '--redis', redis.url, '--port', new URL(url).port]);
    const readiness = async () => (await fetch(`${url}/readyz`)).text();
    const post = async (events, key) => {
      const request = { method: 'POST', body: toLines(events), headers: key ? { 'idempotency-key': key } : {} };
      const reply = await fetch(`${url}/v1/pipelines/small/events`, request);
      return { status: reply.status, ...(await reply.json()) };
    };
    const send = async (events, key) => (await post(events, key)).status;
    await expect.poll(readiness).toContain(expected);
    return Object.assign(running, { url, readiness, post, send });
  };
  return { redis, project, flags, serve, run: (...args) => project.tidemark('run', ...flags, ...args) };
}
