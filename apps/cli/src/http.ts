import {
  type Audience,
  checkExposure,
  type Host,
  type Server,
  startServer,
  TOKEN_VARIABLES,
  type Tokens,
} from '@tidemark/api';
import type { Log } from '@tidemark/common';
import type { PipelinePlan } from '@tidemark/sql';
import type { ServerFlags } from './options/shared-options.ts';

/** From the environment, since other users of a machine can read a command line. */
function tokensFromEnvironment(): Tokens {
  return {
    ingest: process.env[TOKEN_VARIABLES.ingest]?.trim() || undefined,
    admin: process.env[TOKEN_VARIABLES.admin]?.trim() || undefined,
  };
}

/** Checks the flags now, and returns the function that starts the server. */
export function prepareServer(
  plans: readonly PipelinePlan[],
  flags: ServerFlags,
  { audiences, defaultPort, log }: { audiences: readonly Audience[]; defaultPort: number; log: Log },
): (host: Host) => Promise<Server> {
  const tokens = tokensFromEnvironment();
  checkExposure(flags.host, audiences, tokens, flags.allowUnauthenticated ?? false);
  const maxBodyBytes = Math.max(...plans.map(({ pipeline }) => pipeline.ingest.maxBodyBytes));
  const port = typeof flags.port === 'number' ? flags.port : defaultPort;
  return (host) =>
    startServer(host, {
      address: flags.host,
      port,
      mayMove: flags.port === undefined,
      audiences,
      tokens,
      maxBodyBytes,
      log,
    });
}
