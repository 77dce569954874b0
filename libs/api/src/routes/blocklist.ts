import { liveTable } from '@tidemark/delivery';
import type { BlocklistEntry } from '@tidemark/engine';
import { allRows, int64AsNumber, jsonRowWriter } from '@tidemark/formats';
import type { PushIngestor, WrittenKey } from '@tidemark/ingest';
import { blocklistName } from '@tidemark/pipeline';
import type { QueryPlan } from '@tidemark/sql';
import type { Store } from '@tidemark/store';
import type { FastifyInstance } from 'fastify';
import { isLosslessNumber, parse } from 'lossless-json';
import type { Host } from '../host.ts';
import { chooseStream, ingestorNamed, pipelineNamed } from '../host.ts';
import { HttpError } from '../http-error.ts';
import { admin, count, flag, listOf, object, options, text } from './schemas.ts';

const KEYS_FORM = 'Send {"keys": [42, 43]}, or for a key of several columns {"keys": [[42, "a"]]}.';
const KEYS_KEY = `. ${KEYS_FORM}`;
const accepted = object({
  accepted: {
    ...count,
    description: 'Keys that the change names. It is durable, and takes effect in the order of the log.',
  },
});
const PAGE = options({
  limit: { type: 'integer', minimum: 1, maximum: 10_000, default: 100 },
  offset: { ...count, maximum: Number.MAX_SAFE_INTEGER, default: 0 },
});

interface OfStream {
  Params: { name: string; stream?: string };
}

/** Numbers keep all their digits. */
function parseKeys(body: unknown): WrittenKey[] {
  const toText = (value: unknown): string => {
    if (typeof value === 'string' || typeof value === 'boolean' || isLosslessNumber(value)) return String(value);
    throw new HttpError(400, 'a key is not text, a number or a boolean.', KEYS_FORM);
  };
  let keys: unknown;
  try {
    keys = Reflect.get(Object(parse(String(body))), 'keys');
  } catch {
    throw new HttpError(400, 'the body is not JSON.', KEYS_FORM);
  }
  if (!Array.isArray(keys)) throw new HttpError(400, 'the body has no list of keys.', KEYS_FORM);
  return keys.map((key) => [key].flat().map(toText));
}

interface Blocklist {
  store: Store;
  query: QueryPlan;
  ingestor: PushIngestor;
}

function findBlocklist(host: Host, params: OfStream['Params']): Blocklist {
  const served = pipelineNamed(host, params.name);
  const { queries, streams } = served.plan;
  const listing = streams.filter(({ config }) => config.blocklist).map(({ name }) => name);
  if (listing.length === 0) throw new HttpError(404, 'this pipeline has no blocklist.', 'Add `blocklist` to its file.');
  const ingestor = ingestorNamed(served, params.stream ?? chooseStream(listing, undefined, 'blocklist'));
  const query = queries.find(({ name }) => name === blocklistName(ingestor.stream.name));
  if (!query) throw new HttpError(404, 'this stream has no blocklist.', `Those that have one: ${listing.join(', ')}.`);
  return { store: served.store, query, ingestor };
}

function addRoutesAt(server: FastifyInstance, host: Host, path: string, names: Record<string, typeof text>): void {
  const request = { params: object(names) };
  const change = async (
    params: OfStream['Params'],
    action: BlocklistEntry['action'],
    keys: WrittenKey[],
  ): Promise<object> => {
    await findBlocklist(host, params).ingestor.changeBlocklist(action, keys);
    return { accepted: keys.length };
  };

  server.get<OfStream & { Querystring: { limit: number; offset: number } }>(
    path,
    admin(
      'Blocked keys, the latest first',
      object({ total: count, blocked: listOf({ type: 'object', additionalProperties: true }) }),
      { ...request, querystring: PAGE },
    ),
    async ({ params, query: { limit, offset } }, reply) => {
      const { store, query } = findBlocklist(host, params);
      const table = await liveTable(store, query);
      const write = jsonRowWriter(query.output);
      const { words } = table.vectors[query.output.length - 2];
      const rows = Array.from(allRows(table.rowCount), (row) => ({
        json: write(table, row),
        micros: int64AsNumber(words, row),
      }));
      const page = rows.sort((a, b) => b.micros - a.micros || (a.json < b.json ? -1 : 1)).slice(offset, offset + limit);
      return reply
        .type('application/json')
        .send(`{"total":${rows.length},"blocked":[${page.map(({ json }) => json).join()}]}`);
    },
  );
  server.post<OfStream>(path, admin(`Block keys${KEYS_KEY}`, accepted, request), ({ params, body }) =>
    change(params, 'add', parseKeys(body)),
  );
  server.post<OfStream>(
    `${path}/release`,
    admin(`Release keys, and forget their counts${KEYS_KEY}`, accepted, request),
    ({ params, body }) => change(params, 'remove', parseKeys(body)),
  );
  server.delete<OfStream & { Params: { key: string } }>(
    `${path}/:key`,
    admin('Release one key, and forget its counts', accepted, { params: object({ ...names, key: text }) }),
    ({ params }) => change(params, 'remove', [[params.key]]),
  );
  server.delete<OfStream>(
    path,
    admin('Release every key', object({ cleared: flag }), request),
    async ({ params, body }) => {
      if (body instanceof Buffer && body.length > 0)
        throw new HttpError(
          400,
          'this would release every key, so it takes no body.',
          `To release some, POST them to .../blocklist/release.`,
        );
      await change(params, 'clear', []);
      return { cleared: true };
    },
  );
}

export function addBlocklistRoutes(server: FastifyInstance, host: Host): void {
  addRoutesAt(server, host, '/v1/pipelines/:name/blocklist', { name: text });
  addRoutesAt(server, host, '/v1/pipelines/:name/streams/:stream/blocklist', { name: text, stream: text });
}
