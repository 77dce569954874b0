// Starts the one broker of all the tests that neither kill nor reconfigure theirs.

import { startKafka } from '@tidemark/servers';

export default async function setup(project) {
  const { brokers, logDirectory, security, stop } = await startKafka();
  project.provide('kafka', { brokers, logDirectory, security });
  return stop;
}
