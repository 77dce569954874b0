// Exported apart from the rest, so that a thread loads the aggregates and nothing else.

import { parentPort } from 'node:worker_threads';
import { type ShardRequest, ShardServer } from '@tidemark/engine/shards';

/** The body of an aggregating thread. The application bundles a file that calls this, and passes its URL to the pool. */
export function serveAggregating(): void {
  const server = new ShardServer();
  parentPort?.on('message', (request: ShardRequest) => parentPort?.postMessage(server.serve(request)));
}
