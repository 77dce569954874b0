import { messageOf, printable, RunError, withoutSecrets } from '@tidemark/common';
import { createClient, type RedisAddress, type RedisClient } from '@tidemark/redis';
import type { Outage } from '../outage.ts';

/** A connection that has gone silent is given up after this long. */
const COMMAND_TIMEOUT_MS = 30_000;
/** Refusals that pass by themselves. */
const PASSING = /^(LOADING|BUSY|CLUSTERDOWN|MASTERDOWN|TRYAGAIN|MOVED|ASK|UNBLOCKED|ERR max number of clients)/;

export interface Entry {
  id: string;
  /** Names and values in turn. */
  fields: string[];
  /** The one that turns the fields back into their bytes. */
  encoding: 'utf8' | 'latin1';
}

export interface StreamInfo {
  length: number;
  /** Every entry that was ever added, removed ones included. */
  added: number;
  /** Undefined when it is empty. */
  firstId?: string;
  lastId: string;
}

export const BEFORE_ALL = '0-0';
const NO_STREAM: StreamInfo = { length: 0, added: 0, lastId: BEFORE_ALL };

export function isBefore(a: string, b: string): boolean {
  const [[aMs, aSequence], [bMs, bSequence]] = [a, b].map((id) => id.split('-').map(BigInt));
  return aMs < bMs || (aMs === bMs && aSequence < bSequence);
}

function isRefusal(error: unknown): error is Error {
  return error instanceof Error && error.name === 'ReplyError' && !PASSING.test(error.message);
}

/** The reads that following a stream takes. Each is tried until it is answered, and rejects once `signal` aborts. */
export class StreamClient {
  private client?: RedisClient;
  /** Ends the attempt in progress. */
  private fail: (error: unknown) => void = () => {};
  private readonly onAbort = (): void => this.disconnect();

  constructor(
    private address: RedisAddress,
    private readonly stream: string,
    private readonly outage: Outage,
    private readonly signal: AbortSignal,
  ) {
    signal.addEventListener('abort', this.onAbort);
  }

  /** Up to `count` entries after one id, and not after another. */
  async range(afterId: string, throughId: string, count: number): Promise<Entry[]> {
    const args = [this.stream, `(${afterId}`, throughId, 'COUNT', count] as const;
    // Strings are far cheaper to hold than buffers, and lose nothing unless a byte had to be replaced.
    const rows = await this.ask((client) => client.xrange(...args));
    if (!rows.some(([, fields]) => fields.some((field) => field.includes('\ufffd'))))
      return rows.map(([id, fields]) => ({ id, fields, encoding: 'utf8' }));
    return (await this.ask((client) => client.xrangeBuffer(...args))).map(([id, fields]) => ({
      id: id.toString(),
      fields: fields.map((field) => field.toString('latin1')),
      encoding: 'latin1',
    }));
  }

  /** A stream that does not exist is like one that has never had an entry. */
  async info(): Promise<StreamInfo> {
    const reply = await this.ask((client) =>
      client.xinfo('STREAM', this.stream).catch((error) => {
        if (!/no such key/.test(messageOf(error))) throw error;
      }),
    );
    if (!Array.isArray(reply)) return NO_STREAM;
    if (!reply.includes('entries-added'))
      throw new RunError(`${this.address.label} does not count a stream's entries.`, 'Use Redis 7.0 or later.');
    const value = (name: string): unknown => reply[reply.indexOf(name) + 1];
    const first = value('first-entry');
    return {
      length: Number(value('length')),
      added: Number(value('entries-added')),
      firstId: Array.isArray(first) ? String(first[0]) : undefined,
      lastId: String(value('last-generated-id')),
    };
  }

  /** Returns when there is an entry after the id, or the time is up. */
  async waitAfter(id: string, timeoutMs: number): Promise<void> {
    await this.ask((client) => client.xreadBuffer('COUNT', 1, 'BLOCK', timeoutMs, 'STREAMS', this.stream, id));
  }

  close(): void {
    this.signal.removeEventListener('abort', this.onAbort);
    this.disconnect();
  }

  private async ask<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    for (;;) {
      this.signal.throwIfAborted();
      try {
        const reply = await this.outage.awaiting(this.unlessBroken(command));
        this.outage.worked();
        return reply;
      } catch (error) {
        this.disconnect();
        this.signal.throwIfAborted();
        // A Cluster wraps what its nodes said.
        const cause = error instanceof Error && 'lastNodeError' in error ? (error.lastNodeError ?? error) : error;
        if (isRefusal(cause)) throw this.refusal(cause);
        const isClusterNode = this.address.topology === 'direct' && /^(MOVED|ASK) /.test(messageOf(cause));
        if (isClusterNode) this.address = { ...this.address, topology: 'cluster' };
        else await this.outage.failed(cause, this.signal);
      }
    }
  }

  /** ioredis would retry some failures for ever in silence, so its first complaint ends the attempt. */
  private unlessBroken<T>(command: (client: RedisClient) => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      this.fail = reject;
      this.connected().then(command).then(resolve, reject);
    });
  }

  private async connected(): Promise<RedisClient> {
    if (this.client) return this.client;
    // The ready check needs INFO, which a user that may only read the stream lacks.
    const options = {
      enableReadyCheck: false,
      enableOfflineQueue: false,
      maxRetriesPerRequest: 0,
      commandTimeout: COMMAND_TIMEOUT_MS,
    };
    const client = createClient(this.address, options);
    this.client = client;
    client.on('error', (error: unknown) => this.client === client && this.fail(error));
    await client.connect();
    return client;
  }

  private disconnect(): void {
    this.client?.disconnect();
    this.client = undefined;
    this.fail(new Error('the connection was closed'));
  }

  private refusal({ message }: Error): RunError {
    const { label } = this.address;
    const stream = printable(this.stream);
    if (message.startsWith('WRONGTYPE'))
      return new RunError(`the key ${stream} of ${label} is not a stream.`, 'Correct `stream` on the source.');
    return new RunError(
      // A server that does not know a command quotes its arguments, and those of AUTH are secret.
      `${label} refused to give the stream ${stream}: ${withoutSecrets(message.replace(/, with args.*/s, ''))}`,
      "Check the user, password and database in the source's `url`. The user needs XRANGE, XREAD and XINFO on that key.",
    );
  }
}
