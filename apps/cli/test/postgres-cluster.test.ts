import { startPostgres } from '@tidemark/testing';
import { expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../../../libs/run/test/test-database.ts';
import { clusterOf, SOURCE } from './cluster-project.ts';

const people = (...names) => names.map((who) => ({ who }));
const COUNTS = 'SELECT who, count(*) AS n FROM events GROUP BY who';

test('on Redis, the sink service makes a replay once though it is killed, and fills a database that goes back', async () => {
  const postgres = await startPostgres();
  onTestFinished(() => postgres.stop());
  const database = await createDatabase(
    postgres,
    `CREATE TABLE plain (who text CONSTRAINT no_b CHECK (who <> 'b') CHECK (who <> 'c'));
    CREATE TABLE counts (who text CONSTRAINT no_b CHECK (who <> 'b'), n int)`,
  );
  const sinks = [database.sink()];
  const { project, run, serve } = await clusterOf({
    name: 'small',
    source: SOURCE,
    schema: { who: 'string' },
    partitions: 1,
    queries: {
      plain: { sql: 'SELECT who FROM events', sinks },
      counts: { sql: COUNTS, sinks },
      whole: { sql: COUNTS, mode: 'complete', sinks },
    },
  });
  const contents = () => Promise.all(['plain', 'counts', 'whole'].map((name) => database.rows(`TABLE ${name}`)));
  project.write('in/1.jsonl', people('a', 'b', 'c'));
  await run('--once', '--workers', '1');
  await database.run('ALTER TABLE plain DROP CONSTRAINT no_b; ALTER TABLE counts DROP CONSTRAINT no_b');
  await database.backUp();
  project.write('in/2.jsonl', people('b'));
  await run('--once', '--workers', '1');

  // Holds the first replay after it has stored its new letter, and before it commits.
  await database.run(`CREATE SEQUENCE attempts;
    CREATE FUNCTION hold() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF nextval('attempts') = 1 THEN PERFORM pg_sleep(600); END IF; RETURN NEW; END $$;
    CREATE TRIGGER hold BEFORE UPDATE ON _tidemark_marks FOR EACH ROW WHEN (NEW.table_name = 'plain') EXECUTE FUNCTION hold()`);
  const [admin, sink] = await Promise.all(['admin', 'sink'].map((role) => serve([role, 'pipeline.yaml'])));
  const route = `${admin.url}/v1/pipelines/small/dead-letters`;
  const letters = async () => (await (await fetch(route)).json()).dead_letters.map(({ event }) => event);
  const reply = await fetch(`${route}/replay`, { method: 'POST' });
  expect(await reply.json()).toEqual({ accepted: 0, rejected: 0, undeliverable: 3 });
  const held = "FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
  await expect.poll(() => database.rows(`SELECT count(*) ${held}`)).toEqual(['1']);
  await sink.stop('SIGKILL');
  await database.run(`SELECT pg_terminate_backend(pid) ${held}`);
  await serve(['sink', 'pipeline.yaml']);

  const counts = ['a|1', 'b|2', 'c|1'];
  for (const mishap of [() => {}, database.restore]) {
    await mishap();
    await expect.poll(contents).toEqual([['a', 'b', 'b'], counts, counts]);
    await expect.poll(letters).toEqual(['{"who":"c"}']);
  }
});
