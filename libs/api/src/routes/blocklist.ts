import { liveTable } from '@tidemark/delivery';
import type { BlocklistEntry } from '@tidemark/engine';
import { allRows, int64AsNumber, jsonRowWriter } from '@tidemark/formats';
import type { WrittenKey } from '@tidemark/ingest';
import { DEFAULT_STREAM, isBlocklistName } from '@tidemark/pipeline';
import type { ServedPipeline } from '@tidemark/run';
import type { QueryPlan } from '@tidemark/sql';
import type { FastifyInstance } from 'fastify';
import { isLosslessNumber, parse } from 'lossless-json';
import type { Host } from '../host.ts';
import { pipelineNamed } from '../host.ts';
import { HttpError } from '../http-error.ts';
import type { OfPipeline } from './pipelines.ts';
import { admin, count, flag, listOf, object, options, pipelineParams, text } from './schemas.ts';

const PATH = '/v1/pipelines/:name/blocklist';
const KEYS_FORM = 'Send {"keys": [42, 43]}, or for a key of several columns {"keys": [[42, "a"]]}.';
const KEYS_KEY = `. ${KEYS_FORM}`;
const accepted = object({
  accepted: {
    ...count,
    description: 'Keys that the change names. It is durable, and takes effect in the order of the log.',
  },
});
const PAGE = {
  params: pipelineParams,
  querystring: options({
    limit: { type: 'integer', minimum: 1, maximum: 10_000, default: 100 },
    offset: { ...count, maximum: Number.MAX_SAFE_INTEGER, default: 0 },
  }),
};

/** Numbers keep all their digits. */
function keysIn(body: unknown): WrittenKey[] {
  const textOf = (value: unknown): string => {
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
  return keys.map((key) => [key].flat().map(textOf));
}

export function addBlocklistRoutes(server: FastifyInstance, host: Host): void {
  const blocklistOf = (name: string): ServedPipeline & { query: QueryPlan } => {
    const served = pipelineNamed(host, name);
    const query = served.plan.queries.find((one) => isBlocklistName(one.name));
    if (!query) throw new HttpError(404, 'this pipeline has no blocklist.', 'Add `blocklist` to its file.');
    return { ...served, query };
  };
  const change = async (name: string, action: BlocklistEntry['action'], keys: WrittenKey[]): Promise<object> => {
    await blocklistOf(name).pushIngestors.get(DEFAULT_STREAM)?.changeBlocklist(action, keys);
    return { accepted: keys.length };
  };

  server.get<OfPipeline & { Querystring: { limit: number; offset: number } }>(
    PATH,
    admin(
      'Blocked keys, the latest first',
      object({ total: count, blocked: listOf({ type: 'object', additionalProperties: true }) }),
      PAGE,
    ),
    async ({ params, query: { limit, offset } }, reply) => {
      const { store, query } = blocklistOf(params.name);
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
  server.post<OfPipeline>(PATH, admin(`Block keys${KEYS_KEY}`, accepted), ({ params, body }) =>
    change(params.name, 'add', keysIn(body)),
  );
  server.post<OfPipeline>(
    `${PATH}/release`,
    admin(`Release keys, and forget their counts${KEYS_KEY}`, accepted),
    ({ params, body }) => change(params.name, 'remove', keysIn(body)),
  );
  server.delete<{ Params: { name: string; key: string } }>(
    `${PATH}/:key`,
    admin('Release one key, and forget its counts', accepted, { params: object({ name: text, key: text }) }),
    ({ params }) => change(params.name, 'remove', [[params.key]]),
  );
  server.delete<OfPipeline>(PATH, admin('Release every key', object({ cleared: flag })), async ({ params, body }) => {
    if (body instanceof Buffer && body.length > 0)
      throw new HttpError(
        400,
        'this would release every key, so it takes no body.',
        `To release some, POST them to .../blocklist/release.`,
      );
    await change(params.name, 'clear', []);
    return { cleared: true };
  });
}
