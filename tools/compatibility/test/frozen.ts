import { cpSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Deployment } from './deployment.ts';

const FIXTURES = fileURLToPath(new URL('fixtures', import.meta.url));

/** A later set of fixtures has only the scenarios whose formats have changed. */
export function releasesWith(scenario) {
  const releases = readdirSync(FIXTURES).filter((name) => existsSync(join(FIXTURES, name, scenario)));
  if (releases.length === 0) throw new Error(`there is no fixture of ${scenario}.`);
  return releases;
}

/** A copy of what a release left behind, in another folder and on other servers. */
export class Frozen extends Deployment {
  constructor(release, scenario) {
    super();
    cpSync(join(FIXTURES, release, scenario), this.directory, { recursive: true });
    this.pipeline = JSON.parse(this.read('pipeline.yaml'));
  }

  static async open(release, scenario, { postgres = undefined, keepsKey = (_key) => true } = {}) {
    const frozen = new Frozen(release, scenario);
    if (existsSync(frozen.path('redis.txt'))) {
      await frozen.startRedis();
      for (const [, dump, key] of frozen.read('redis.txt').matchAll(/^(\S+) (.*)$/gm))
        if (keepsKey(key)) await frozen.redis.restore(key, 0, Buffer.from(dump, 'base64'));
    }
    if (postgres) {
      await frozen.createDatabase(postgres);
      await frozen.sql(frozen.read('postgres.sql'));
    }
    return frozen;
  }

  /** A file with only the plain query, for commands that look at no query. Planning the rest is most of their time. */
  writeQuickPipeline() {
    const { blocklist, queries, ...keys } = this.pipeline;
    this.write('quick.yaml', { ...keys, queries: { plain: { sql: queries.plain.sql } } });
    return 'quick.yaml';
  }
}
