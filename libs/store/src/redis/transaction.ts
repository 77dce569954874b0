import type { Writable } from 'node:stream';
import { messageOf } from '@tidemark/common';
import type { RedisServer } from '@tidemark/redis';
import { Command } from 'ioredis';

export type Argument = string | number | Buffer;

export interface CommandCall {
  name: string;
  args: readonly Argument[];
}

/** Hands its buffers to the socket as they are, where ioredis would copy them all into one. */
class UncopiedCommand extends Command {
  override toWritable(socket: Writable): string {
    let text = `*${this.args.length + 1}\r\n$${this.name.length}\r\n${this.name}\r\n`;
    for (const argument of this.args) {
      if (Buffer.isBuffer(argument)) {
        socket.write(`${text}$${argument.length}\r\n`);
        socket.write(argument);
        text = '\r\n';
      } else text += `$${Buffer.byteLength(String(argument))}\r\n${argument}\r\n`;
    }
    return text;
  }
}

/** Each command's reply or error. Undefined if Redis has refused the transaction, and run none of it. */
export async function runTransaction(
  server: RedisServer,
  calls: readonly CommandCall[],
): Promise<unknown[] | undefined> {
  // All are written at once, so no other command of this connection comes between them.
  server.stream.cork();
  const sent = [{ name: 'multi', args: [] }, ...calls, { name: 'exec', args: [] }].map(({ name, args }) =>
    server.sendCommand(new UncopiedCommand(name, [...args])),
  );
  server.stream.uncork();
  const last = (await Promise.allSettled(sent))[sent.length - 1];
  if (last.status === 'fulfilled') return last.value as unknown[];
  // A Redis Cluster gives a redirection in place of the usual error.
  if (/^(EXECABORT|MOVED|ASK|TRYAGAIN)\b/.test(messageOf(last.reason))) return undefined;
  throw last.reason;
}
