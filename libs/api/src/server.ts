import swagger from '@fastify/swagger';
import { codeOf, type Log, messageOf, RunError, withoutSecrets } from '@tidemark/common';
import { StateLostError, UnavailableError } from '@tidemark/store';
import fastify, { type FastifyInstance } from 'fastify';
import { type Audience, guardFor, type Tokens } from './access.ts';
import type { Host } from './host.ts';
import { HttpError, replyFor } from './http-error.ts';
import { Metrics } from './metrics.ts';
import { addBlocklistRoutes } from './routes/blocklist.ts';
import { addDashboardRoutes } from './routes/dashboard.ts';
import { addDeadLetterRoutes } from './routes/dead-letters.ts';
import { addEventRoutes } from './routes/events.ts';
import { addOverviewRoutes, addWindowsRoute } from './routes/overview.ts';
import { addCheckpointRoutes, addPipelineRoutes } from './routes/pipelines.ts';
import { addPageRoute, addUniquesRoute } from './routes/rows.ts';
import { addTaskRoutes } from './routes/tasks.ts';
import { guardState } from './state-guard.ts';

const RETRY_AFTER_SECONDS = 1;
const REQUEST_TIMEOUT_MS = 120_000;
/** A scrape or probe must get an answer while the store gives none. */
const PROBE_TIMEOUT_MS = 2000;

export interface ServerOptions {
  address: string;
  port: number;
  /** The port is only a default, so another will do if it is taken. */
  mayMove: boolean;
  audiences: readonly Audience[];
  tokens: Tokens;
  maxBodyBytes: number;
  log: Log;
}

export interface Server {
  url: string;
  /** Finishes the requests in progress. */
  close(): Promise<void>;
}

function promptly<T>(work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new UnavailableError('the store is not answering.')), PROBE_TIMEOUT_MS);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

function addProbes(server: FastifyInstance, host: Host): void {
  const metrics = new Metrics();
  const described = (summary: string): object => ({ schema: { summary, tags: ['health'] } });
  server.addHook('onResponse', async (request, reply) =>
    metrics.noteRequest(request.routeOptions.url ?? 'unknown', reply.statusCode, reply.elapsedTime / 1000),
  );
  server.get('/healthz', described('The process is alive, whatever the state of the store'), async () => ({
    status: 'ok',
  }));
  server.get('/readyz', described('The process can do its work'), () =>
    promptly(host.checkReady()).then(() => ({ status: 'ok' })),
  );
  server.get('/readyz/serving', described('As /readyz, but an outage of the store does not count'), async () => {
    await promptly(host.checkReady()).catch((error) => {
      if (!(error instanceof UnavailableError || error instanceof StateLostError)) throw error;
    });
    return { status: 'ok' };
  });
  server.get('/metrics', described('Prometheus metrics'), async (_, reply) => {
    const [isReady, samples] = await Promise.all([
      promptly(host.checkReady()).then(
        () => 1,
        () => 0,
      ),
      promptly(host.samples()).catch(() => []),
    ]);
    return reply
      .type(metrics.contentType)
      .send(
        await metrics.text([
          ...samples,
          { name: 'ready', help: 'Whether the process can do its work.', labels: {}, value: isReady },
        ]),
      );
  });
}

function addErrorReplies(server: FastifyInstance, log: Log): void {
  server.setNotFoundHandler(async () =>
    Promise.reject(new HttpError(404, 'this service has no such route.', 'See /openapi.json.')),
  );
  server.setErrorHandler((error, request, reply) => {
    const known = replyFor(error);
    if (!known)
      log.error(
        `${request.method} ${request.routeOptions.url} failed: ${withoutSecrets(error instanceof Error ? (error.stack ?? '') : String(error))}`,
      );
    const status = known?.status ?? 500;
    if (status === 429 || status === 503) reply.header('retry-after', RETRY_AFTER_SECONDS);
    if (status === 401) reply.header('www-authenticate', 'Bearer');
    return reply
      .code(status)
      .type('application/json')
      .send({ error: known?.error ?? "the request failed. The service's log says why." });
  });
}

async function addAdminRoutes(server: FastifyInstance, host: Host): Promise<void> {
  await server.register(async (scope) => {
    scope.addHook('preHandler', guardState(host));
    for (const add of [addPipelineRoutes, addWindowsRoute, addUniquesRoute, addDeadLetterRoutes, addBlocklistRoutes])
      add(scope, host);
  });
  // These have something to give while the state is lost. A page of rows checks it only if it comes from the store.
  for (const add of [addCheckpointRoutes, addOverviewRoutes, addPageRoute, addTaskRoutes]) add(server, host);
}

async function build(
  host: Host,
  { address, audiences, tokens, maxBodyBytes, log }: ServerOptions,
): Promise<FastifyInstance> {
  const server = fastify({
    requestTimeout: REQUEST_TIMEOUT_MS,
    forceCloseConnections: 'idle',
    ajv: { customOptions: { removeAdditional: false } },
  });
  server.setSerializerCompiler(() => (reply) => JSON.stringify(reply));
  // Bodies go to Tidemark's own decoders, as bytes.
  server.removeAllContentTypeParsers();
  server.addContentTypeParser('*', { parseAs: 'buffer' }, (_, body, done) => done(null, body));
  const bearer = { type: 'http', scheme: 'bearer' } as const;
  await server.register(swagger, {
    openapi: {
      info: { title: 'Tidemark', version: '1' },
      components: { securitySchemes: { ingest: bearer, admin: bearer } },
    },
  });
  addErrorReplies(server, log);
  addProbes(server, host);
  server.get('/openapi.json', { schema: { hide: true } }, async () => server.swagger());
  if (audiences.includes('admin')) addDashboardRoutes(server, tokens.admin !== undefined);
  for (const audience of audiences) {
    await server.register(async (scope) => {
      scope.addHook('onRequest', guardFor(tokens[audience], audience, address));
      if (audience === 'ingest') addEventRoutes(scope, host, maxBodyBytes);
      else await addAdminRoutes(scope, host);
    });
  }
  return server;
}

export async function startServer(host: Host, options: ServerOptions): Promise<Server> {
  const { address, port, mayMove } = options;
  const server = await build(host, options);
  try {
    const url = await server.listen({ host: address, port });
    return { url, close: () => server.close() };
  } catch (error) {
    await server.close();
    if (codeOf(error) === 'EADDRINUSE' && mayMove) return startServer(host, { ...options, port: 0, mayMove: false });
    throw new RunError(`cannot listen on ${address}:${port}: ${messageOf(error)}`, 'Choose another --port or --host.');
  }
}
