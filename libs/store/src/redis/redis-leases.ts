import { LEASES, type Lease, type Leases } from '../store.ts';
import type { Slot, Slots } from './slots.ts';

/** A lease lives in the slot whose writes it fences, so that one script can check it and write. */
export class RedisLeases implements Leases {
  /** The revision of this process's pipeline file. Partitions and the sealer are leased only to the one in force. */
  revision = '';
  private readonly incarnationAtGrant = new WeakMap<Lease, string>();

  constructor(private readonly slots: Slots) {}

  async acquire(name: string, owner: string, ttlMs: number): Promise<Lease | undefined> {
    const { id } = this.slots.all.incarnation;
    const revision = name === LEASES.setup || name === LEASES.source ? '' : this.revision;
    return this.grant(name, await this.run('acquire', name, owner, ttlMs, revision), id);
  }

  /** Lets shares of the sealing be leased, for as long as the leader's lease lasts. */
  async openTerm(leader: Lease): Promise<void> {
    await this.runShare('open', this.epochOf(leader));
  }

  /** Undefined while no term is open, or unless it is seized, while another owner has it. */
  async acquireShare(name: string, owner: string, ttlMs: number, how: 'acquire' | 'seize'): Promise<Lease | undefined> {
    const { id } = this.slots.all.incarnation;
    return this.grant(name, await this.runShare(how, name, owner, ttlMs, this.revision), id);
  }

  async listFreeShares(names: readonly string[]): Promise<string[]> {
    return ((await this.runShare('list', ...names)) as Buffer[]).map(String);
  }

  async renew(lease: Lease, ttlMs: number): Promise<void> {
    await this.run('renew', lease.name, this.epochOf(lease), ttlMs);
  }

  async release({ name, epoch }: Lease): Promise<void> {
    await this.run('release', name, String(epoch));
  }

  async holder(name: string): Promise<string | undefined> {
    return (await this.run('show', name))?.toString();
  }

  /** Lets this process write under a lease that another holds. A recovery ends it for both. */
  borrow({ name, epoch }: Lease): Lease {
    const lease = { name, epoch };
    this.incarnationAtGrant.set(lease, this.slots.all.incarnation.id);
    return lease;
  }

  /** The epoch to send with a write. After a recovery Redis may hold older data, so what its holder remembers is void. */
  epochOf(lease: Lease): string {
    this.slots.all.incarnation.checkStill(this.incarnationAtGrant.get(lease));
    return String(lease.epoch);
  }

  private grant(name: string, epoch: unknown, incarnationId: string): Lease | undefined {
    if (epoch === null) return undefined;
    const lease = { name, epoch: Number(epoch) };
    this.incarnationAtGrant.set(lease, incarnationId);
    return lease;
  }

  private runShare(...args: (string | number)[]): Promise<unknown> {
    const { all } = this.slots;
    return all.run('share', [all.key('leases')], args);
  }

  private run(action: string, name: string, ...args: (string | number)[]): Promise<unknown> {
    const slot = this.slotOf(name);
    return slot.run('lease', [slot.key('leases')], [action, name, ...args]);
  }

  private slotOf(name: string): Slot {
    return this.slots.partitions.find((_, index) => LEASES.partition(index) === name) ?? this.slots.all;
  }
}
