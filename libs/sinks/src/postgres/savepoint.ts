import pg from 'pg';

/** Runs `work` within a transaction. If Postgres raises an error that `isExpected`, undoes the work and returns the error. */
export async function attempt(
  client: pg.ClientBase,
  work: () => Promise<unknown>,
  isExpected: (error: pg.DatabaseError) => boolean,
): Promise<pg.DatabaseError | undefined> {
  await client.query('SAVEPOINT attempt');
  try {
    await work();
    await client.query('RELEASE attempt');
    return undefined;
  } catch (error) {
    if (!(error instanceof pg.DatabaseError && isExpected(error))) throw error;
    await client.query('ROLLBACK TO attempt; RELEASE attempt');
    return error;
  }
}
