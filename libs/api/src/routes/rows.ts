import { MICROS_PER_MS } from '@tidemark/common';
import type { FastifyInstance } from 'fastify';
import { type Host, pipelineNamed, queryNamed } from '../host.ts';
import { type PageRequest, RowPager } from '../row-pager.ts';
import { timeParameterMs } from '../time-parameter.ts';
import { uniquesOver } from '../uniques.ts';
import { admin, columns, count, flag, listOf, object, options, orNull, queryParams, text, time } from './schemas.ts';

interface OfQuery {
  Params: { name: string; query: string };
}

const PAGE = {
  params: queryParams,
  querystring: options({
    order: {
      ...text,
      description:
        "Columns, each with an optional ` desc`, between commas. Default: the latest window first, then the query's order.",
    },
    limit: { type: 'integer', minimum: 1, maximum: 10_000, default: 100 },
    offset: { ...count, maximum: Number.MAX_SAFE_INTEGER, default: 0 },
    open: { ...flag, default: false, description: 'In append mode, add the rows that open windows would have now.' },
  }),
};
const RANGE = {
  params: queryParams,
  querystring: options({
    from: { ...time, description: 'Windows that start at or after this.' },
    to: { ...time, description: 'Windows that end at or before this.' },
    column: { ...text, description: 'Which sketch, if the query has several.' },
  }),
};
const complete = { ...flag, description: 'False if older results that would belong here are no longer kept.' };

export function addRowRoutes(server: FastifyInstance, host: Host): void {
  const pager = new RowPager();
  server.addHook('onClose', () => pager.close());
  const rows = listOf({ type: 'object', additionalProperties: true });
  server.get<OfQuery & { Querystring: PageRequest }>(
    '/v1/pipelines/:name/queries/:query/rows',
    admin("A page of a query's rows as they stand", object({ columns, total: count, complete, rows }), PAGE),
    async ({ params, query }, reply) => {
      const served = pipelineNamed(host, params.name);
      return reply
        .type('application/json')
        .send(await pager.pageJson(served.store, queryNamed(served, params.query), query));
    },
  );

  server.get<OfQuery & { Querystring: { from?: string; to?: string; column?: string } }>(
    '/v1/pipelines/:name/queries/:query/uniques',
    admin(
      'Distinct values over a range of sealed windows, from their merged sketches',
      object({ uniques: count, windows: count, from: orNull(time), to: orNull(time), complete }),
      RANGE,
    ),
    async ({ params, query }) => {
      const served = pipelineNamed(host, params.name);
      const micros = (name: 'from' | 'to', otherwise: number): number => {
        const iso = query[name];
        return iso === undefined ? otherwise : timeParameterMs(name, iso) * MICROS_PER_MS;
      };
      const range = {
        fromMicros: micros('from', Number.NEGATIVE_INFINITY),
        toMicros: micros('to', Number.POSITIVE_INFINITY),
      };
      return uniquesOver(served.store, queryNamed(served, params.query), range, query.column);
    },
  );
}
