import { FencedError } from '../errors.ts';
import type { Lease, Leases } from '../store.ts';

export class MemoryLeases implements Leases {
  private readonly held = new Map<string, { owner: string; epoch: number; endsAtMs: number }>();
  private lastEpoch = 0;

  constructor(private readonly now: () => number) {}

  async acquire(name: string, owner: string, ttlMs: number): Promise<Lease | undefined> {
    if ((this.ownerOf(name) ?? owner) !== owner) return undefined;
    this.held.set(name, { owner, epoch: ++this.lastEpoch, endsAtMs: this.now() + ttlMs });
    return { name, epoch: this.lastEpoch };
  }

  async renew(lease: Lease, ttlMs: number): Promise<void> {
    this.check(lease).endsAtMs = this.now() + ttlMs;
  }

  async release({ name, epoch }: Lease): Promise<void> {
    if (this.held.get(name)?.epoch === epoch) this.held.delete(name);
  }

  async holder(name: string): Promise<string | undefined> {
    return this.ownerOf(name);
  }

  check({ name, epoch }: Lease): { endsAtMs: number } {
    const current = this.held.get(name);
    if (current?.epoch !== epoch) throw new FencedError(`the lease on ${name} has passed to another owner.`);
    return current;
  }

  private ownerOf(name: string): string | undefined {
    const current = this.held.get(name);
    return current && current.endsAtMs > this.now() ? current.owner : undefined;
  }
}
