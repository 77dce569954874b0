// Faults of real processes, for a rig on a Redis Cluster with replicas. Each leaves the servers whole again.

import { setTimeout as sleep } from 'node:timers/promises';
import { randomFrom } from '@tidemark/testing';
import { expect } from 'vitest';
import { Rig } from './rig.ts';

const ROLES = ['gateway', 'worker', 'sealer', 'sink'];

async function failOver(rig, random, signal) {
  const shard = random.pick(rig.redis.shards);
  await shard.cutReplica();
  rig.burst();
  await sleep(200 + random.below(1500));
  await shard.failOver(signal);
  // The services find the new master while the old one is still silent, or meet the old one as it wakes.
  if (signal === 'SIGSTOP') await sleep(random.below(3000));
  await shard.rejoin(signal);
}

/** Puts every table back as it was a moment ago, marks and all, as a restore from a backup would. */
async function takePostgresBack({ postgres, pipelines }, random) {
  const queries = pipelines.flatMap(({ name, queries, streams }) =>
    Object.keys({ ...queries, ...(streams.events.blocklist && { _blocklist: {} }) }).map((query) => `${name}_${query}`),
  );
  const tables = ['_tidemark_marks', ...queries];
  // A table that was made after the backup would keep its rows and lose its mark, which no real restore does.
  await expect.poll(() => postgres.query(`SELECT FROM ${tables} LIMIT 0`)).toEqual([]);
  const each = (statement) => tables.map(statement).join('; ');
  await postgres.query('DROP SCHEMA IF EXISTS backup CASCADE; CREATE SCHEMA backup');
  await postgres.query(
    `BEGIN ISOLATION LEVEL REPEATABLE READ; ${each((table) => `CREATE TABLE backup.${table} AS TABLE ${table}`)}; COMMIT`,
  );
  await sleep(500 + random.below(1500));
  // The sinks' transactions may hold some of the locks, and Postgres then ends one side.
  const restore = `LOCK ${tables}; TRUNCATE ${tables}; ${each((table) => `INSERT INTO ${table} TABLE backup.${table}`)}`;
  await expect.poll(() => postgres.query(restore).then(() => true)).toBe(true);
}

export const FAULTS = {
  'a failover that loses writes': (rig, random) => failOver(rig, random, 'SIGKILL'),
  'a silent master that loses writes': (rig, random) => failOver(rig, random, 'SIGSTOP'),
  'a master that restarts from its own files': async ({ redis }, random) => {
    const shard = random.pick(redis.shards);
    await shard.master.process.end('SIGKILL');
    await shard.master.process.start();
    await shard.waitUntilReplicating();
  },
  'a killed service': async (rig, random) => {
    const role = random.pick(ROLES);
    await rig.services[role].shift().stop('SIGKILL');
    await rig.add(role);
  },
  'a database that goes back': takePostgresBack,
};

/** Strikes a loaded rig with these faults in turn, and holds its sinks to an undisturbed run's. */
export async function survive(names, { seed, waitsForReplicas }) {
  const random = randomFrom(seed);
  const rig = await Rig.start({
    isCluster: true,
    flags: waitsForReplicas ? ['--wait-replicas', '1'] : [],
    partitions: 4,
  });
  rig.mayRestore = !waitsForReplicas;
  await rig.add(ROLES.join(' '));
  rig.startLoad();
  await rig.progress();
  for (const name of names) {
    await FAULTS[name](rig, random);
    await rig.progress();
  }
  const { services } = rig;
  await rig.finish();
  const told = Object.values(services).flatMap((processes) => processes.map(({ stderr }) => stderr));
  const repairs = new Set(String(told).match(/Redis had lost data: [^"]*/g)).size;
  if (waitsForReplicas) expect(String(told)).not.toMatch(/lost data/);
  return { repairs, restores: rig.restores };
}
