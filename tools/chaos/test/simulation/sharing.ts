// The gateways among which a world's sources are shared.

import { GatewayPeers } from '@tidemark/cluster';
import { ShareReader } from '@tidemark/ingest';
import { slotPrefix } from '@tidemark/store/redis';
import { UnreadableInput } from './model-source.ts';

const FOREVER_MS = 3_600_000;

export class Sharing {
  /** The outcomes that gateways have sent, and the turns that a leader gave up on. */
  counts = { doneShares: 0, declinedShares: 0, lostShares: 0 };
  private lives = 0;
  /** The addresses with mail that they have not looked at. */
  private rung = new Set();

  constructor(private world) {}

  /** A wait for mail is a call like any other, so the seed decides when it ends. */
  openPeers(store, gate, onWait = () => {}) {
    const peers = new GatewayPeers(this.world.plan, store, { listen: () => () => {} });
    return {
      list: () => peers.list(),
      attend: (name) => {
        const attendance = peers.attend(name, FOREVER_MS);
        let looks = 0;
        return {
          ...attendance,
          renew: async () => looks++ % 4 === 0 && store.heartbeat(attendance.address, FOREVER_MS, 'gateways'),
        };
      },
      send: async (address, text) => {
        await peers.send(address, text);
        this.rung.add(address);
        const count = `${JSON.parse(text).type}Shares`;
        if (count in this.counts) this.counts[count]++;
      },
      openMailbox: (address) => ({
        ...peers.openMailbox(address),
        wait: () =>
          gate(
            'rest',
            async () => void this.rung.delete(address),
            () => this.rung.has(address),
          ).then(onWait),
      }),
    };
  }

  /** One life of a gateway, which ends in a crash or with its leaving. */
  async readShares(owner, gate, now, isLeaving = () => this.world.random.below(60) === 0) {
    const { world } = this;
    // The last life may have died while it was listed, and its entry runs out now.
    await gate('expiry', () => this.unlist(owner));
    const store = await world.storeThrough(gate);
    const leaving = new AbortController();
    const peers = this.openPeers(store, gate, () => isLeaving() && leaving.abort());
    const attendance = peers.attend(`${owner}/${++this.lives}`);
    const options = { now, createTurn: () => (write) => write() };
    await new ShareReader(world.plan, store, world.openSources(), peers, options)
      .serve(attendance, leaving.signal)
      .catch((error) => (error instanceof UnreadableInput ? undefined : Promise.reject(error)));
  }

  /** As if its entry had run out. The gateway does not know, and goes on with a turn that it has. */
  async unlist(owner) {
    const { connection, name } = this.world;
    const key = `${slotPrefix(name, 'all')}:gateways`;
    for (const address of await connection.command('zrange', [key, 0, -1]))
      if (address.includes(`/${owner}/`)) await connection.command('zrem', [key, address]);
  }
}
