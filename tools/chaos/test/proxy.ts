import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Stands between services and a server on loopback, to hold a write back or to cut off its reply. */
export async function startProxy(serverPort) {
  const sockets = new Set();
  const proxy = { cuts: 0, shouldCut: () => false, shouldHold: () => false, held: [] };
  const server = createServer((client) => {
    const upstream = connect(serverPort, '127.0.0.1');
    let isCutting = false;
    let backlog;
    for (const socket of [client, upstream]) sockets.add(socket.setNoDelay().on('error', () => {}));
    upstream.on('close', () => client.destroy());
    // What is held arrives even if its sender has given up.
    client.on('close', () => backlog || upstream.end());
    client.on('data', (bytes) => {
      const text = bytes.toString('latin1');
      if (!backlog && proxy.shouldHold(text)) {
        backlog = [];
        proxy.held.push(() => {
          upstream.write(Buffer.concat(backlog));
          backlog = undefined;
        });
      }
      isCutting ||= proxy.shouldCut(text);
      if (backlog) backlog.push(bytes);
      else upstream.write(bytes);
    });
    upstream.on('data', (bytes) => {
      if (!isCutting) client.write(bytes);
      else if (!client.destroyed) {
        proxy.cuts++;
        client.destroy();
      }
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const release = () => {
    proxy.shouldHold = () => false;
    for (const send of proxy.held.splice(0)) send();
  };
  return Object.assign(proxy, { port: server.address().port, release });
}
