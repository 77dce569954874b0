import type { Slot, StreamReply } from './slots.ts';

/** Short messages between the processes of a pipeline. They are no part of its state, so a checkpoint leaves them out. */
export class RedisMail {
  constructor(private readonly slot: Slot) {}

  /** The channel that hints at a new message. */
  channel(address: string): string {
    return this.slot.key('mail', address);
  }

  async send(address: string, text: string): Promise<void> {
    await this.slot.run('mail', [this.channel(address)], ['send', text]);
  }

  /** Each call of the function gives the messages since the last, in order. An address is opened once, and never again. */
  open(address: string): () => Promise<string[]> {
    let lastId = '0-0';
    return async () => {
      const messages = (await this.slot.run('mail', [this.channel(address)], ['receive', lastId])) as StreamReply;
      lastId = messages.at(-1)?.[0].toString() ?? lastId;
      return messages.map(([, [, text]]) => text.toString());
    };
  }
}
