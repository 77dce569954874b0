import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Resolves once the server prints `readyText`. A server that is missing or dies fails the test. */
function launch(command, args, readyText, options = {}) {
  const child = spawn(command, args, options);
  let log = '';
  return new Promise((resolve, reject) => {
    const listen = (text) => {
      log = (log + text).slice(-4000);
      if (readyText.test(log)) resolve(child);
    };
    child.stdout.on('data', listen);
    child.stderr.on('data', listen);
    child.on('error', (error) =>
      reject(new Error(`${command} did not start; \`npm test\` installs it. ${error.message}`)),
    );
    child.on('exit', () => reject(new Error(`${command} exited:\n${log}`)));
  });
}

async function end(child, signal) {
  if (child.exitCode !== null || child.signalCode !== null) return;
  child.kill(signal);
  await once(child, 'exit');
}

/** A real Redis on a free loopback port, with a folder of its own. */
export async function startRedis(extraArgs = []) {
  const directory = mkdtempSync(join(tmpdir(), 'tidemark-redis-'));
  const port = await freePort();
  const args = ['--port', String(port), '--bind', '127.0.0.1', '--dir', directory, '--save', '', ...extraArgs];
  const child = await launch('redis-server', args, /Ready to accept/);
  return {
    port,
    url: `redis://127.0.0.1:${port}`,
    async stop() {
      await end(child, 'SIGKILL');
      rmSync(directory, { recursive: true, force: true });
    },
  };
}
