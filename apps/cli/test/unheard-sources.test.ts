import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { freePort, fromLines, toLines } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { clusterOf, SMALL } from './cluster-project.ts';

const IDLE_MS = 4000;
const FOLLOWING = {
  ...SMALL,
  time: { column: 'ts', idle_timeout: `${IDLE_MS}ms`, advance_when_idle: true },
  queries: { n: { sql: 'SELECT window_start, count(*) AS n FROM tumble(events, INTERVAL 1 SECOND) GROUP BY ALL' } },
};
const eventNow = () => [{ who: 'a', ts: new Date().toISOString() }];
const countIn = ({ stdout }) => fromLines(stdout).reduce((sum, { n }) => sum + n, 0);
/** Nothing must happen, so there is nothing to poll for. */
const outlastIdleTimeout = () => sleep(IDLE_MS + 2000);

test('a request that waited for a gateway is not late, and the clock then closes its window', async () => {
  const { project, flags, serve } = await clusterOf({ ...FOLLOWING, source: { type: 'http' } });
  // It has every role, but no sender can reach it.
  const sink = project.start(['run', ...flags, '--no-port']);
  const first = await serve(['gateway', 'pipeline.yaml']);
  await expect.poll(() => sink.stderr).toContain('Running');
  expect(await first.send(eventNow())).toBe(202);
  const waiting = eventNow();
  await first.stop('SIGKILL');
  await outlastIdleTimeout();
  expect(countIn(sink)).toBe(0);

  expect(await (await serve(['gateway', 'pipeline.yaml'])).send(waiting)).toBe(202);
  await expect.poll(() => countIn(sink)).toBe(2);
});

test('the watermark waits for a source whose server is away, and a metric says that it is', async () => {
  const port = await freePort();
  const serveOnce = async (events) => {
    const server = createServer((socket) => socket.on('error', () => {}).write(toLines(events)));
    const connected = once(server.listen(port, '127.0.0.1'), 'connection');
    onTestFinished(() => void server.close());
    const [socket] = await connected;
    server.close();
    onTestFinished(() => void socket.destroy());
    return socket;
  };
  const { serve } = await clusterOf({ ...FOLLOWING, source: { type: 'socket', host: '127.0.0.1', port } });
  const gateway = await serve(['gateway', 'pipeline.yaml']);
  const [sink] = await Promise.all(['sink', 'worker', 'sealer'].map((role) => serve([role, 'pipeline.yaml'])));
  const isDown = async () => /source_down\S* (\d)/.exec(await (await fetch(`${gateway.url}/metrics`)).text())[1];
  const events = eventNow();
  (await serveOnce(events)).end();
  await expect.poll(isDown).toBe('1');
  await outlastIdleTimeout();
  expect(countIn(sink)).toBe(0);

  await serveOnce(events);
  await expect.poll(isDown).toBe('0');
  await expect.poll(() => countIn(sink)).toBe(2);
});
