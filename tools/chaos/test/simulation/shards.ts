// A model of Redis Cluster on one real server. The slots are dealt among shards, and a shard's replica is a copy of its
// keys in another database, made at moments that the seed picks. So a failover loses any tail of one shard's writes.

import { UnavailableError } from '@tidemark/store';
import { slotPrefix } from '@tidemark/store/redis';

const [MASTER, REPLICA, NOTHING] = [0, 1, 2];
const COPY = `
  for shard = 3, #ARGV do
    redis.call('SELECT', ARGV[2])
    for _, key in ipairs(redis.call('KEYS', ARGV[shard] .. ':*')) do redis.call('DEL', key) end
    redis.call('SELECT', ARGV[1])
    for _, key in ipairs(redis.call('KEYS', ARGV[shard] .. ':*')) do redis.call('COPY', key, key, 'DB', ARGV[2]) end
  end`;
/** The server's own replication id cannot change for some slots alone, so the one that they remember does. */
const PROMOTE = `
  for _, prefix in ipairs(ARGV) do
    for _, key in ipairs({ prefix .. ':meta', prefix .. ':recovery' }) do
      local server = redis.call('HGET', key, 'server')
      if server and server ~= 'frozen' then redis.call('HSET', key, 'server', 'the old master') end
    end
  end`;
const END_LEASES = `
  for slot = 2, #ARGV do
    local leases = ARGV[slot] .. ':leases'
    for _, field in ipairs(redis.call('HKEYS', leases)) do
      local name = string.match(field, '(.*):owner')
      if name and (ARGV[1] == '' or redis.call('HGET', leases, field) == ARGV[1]) then
        redis.call('HSET', leases, name .. ':until', 0)
      end
    end
    redis.call('HDEL', ARGV[slot] .. ':recovery', 'until')
  end`;
const IS_SAME = `
  for _, prefix in ipairs(ARGV) do
    local held = {}
    for database = 0, 1 do
      redis.call('SELECT', database)
      held[database] = cjson.encode(redis.call('HMGET', prefix .. ':meta', 'id', 'changedAt', 'end', 'offset'))
    end
    if held[0] ~= held[1] then return 0 end
  end
  return 1`;

export class Shards {
  /** Failovers that took back an append, a commit, a publication or a recovery. */
  lossCount = 0;

  constructor(
    private connection,
    name,
    partitionCount,
    private random,
  ) {
    this.prefixes = ['all', ...Array(partitionCount).keys()].map((slot) => slotPrefix(name, slot));
    const count = 1 + random.below(4);
    const homes = this.prefixes.map(() => random.below(count));
    this.shards = [...new Set(homes)].map((home) => this.prefixes.filter((_, slot) => homes[slot] === home));
  }

  replicateAll() {
    return this.run(COPY, MASTER, REPLICA, ...this.prefixes);
  }

  replicateOne() {
    return this.run(COPY, MASTER, REPLICA, ...this.random.pick(this.shards));
  }

  /** WAIT, which now and then times out. */
  async wait(touches, mayFail) {
    for (const { keys, args } of touches) await this.connection.script('touch', keys, args);
    if (mayFail && this.random.below(25) === 0) throw new UnavailableError('only 0 of 1 replicas acknowledged.');
    const isTouched = (prefix) => touches.some(({ keys }) => keys[0] === `${prefix}:meta`);
    await this.run(COPY, MASTER, REPLICA, ...this.shards.filter((shard) => shard.some(isTouched)).flat());
  }

  /** With `mayEmpty`, the master may come back with nothing. That happens once at most, and never to the only shard. */
  async failOver(mayEmpty) {
    const shard = this.random.pick(this.shards);
    if (mayEmpty && !this.wasEmptied && this.shards.length > 1 && this.random.below(8) === 0) {
      this.wasEmptied = true;
      await this.run(COPY, NOTHING, REPLICA, ...shard);
    }
    await this.promoteReplica(shard);
  }

  /** Takes these slots back to their last copy. */
  async promoteReplica(shard) {
    this.lossCount += 1 - (await this.run(IS_SAME, ...shard));
    await this.run(COPY, REPLICA, MASTER, ...shard);
    await this.run(PROMOTE, ...shard);
  }

  endLeasesOf(owner) {
    return this.run(END_LEASES, owner, ...this.prefixes);
  }

  private run(script, ...args) {
    return this.connection.command('eval', [script, 0, ...args]);
  }
}
