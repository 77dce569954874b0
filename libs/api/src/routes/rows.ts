import { MICROS_PER_MS } from '@tidemark/common';
import type { QueryPlan } from '@tidemark/sql';
import type { FastifyInstance } from 'fastify';
import { type Host, pipelineNamed, planNamed, queryNamed } from '../host.ts';
import { checkOpenRows } from '../rows/open-rows.ts';
import { RowPager } from '../rows/row-pager.ts';
import { type PageRequest, RowSources, SOURCE_NAMES, type SourcedPage } from '../rows/row-sources.ts';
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
        "Columns, each with an optional ` desc`, between commas. Default: the ranking of a Redis sink's sorted set, or else the latest window first, then the query's order.",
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
const complete = {
  ...flag,
  description: 'False if results that would belong here are no longer kept, or a sink refused them.',
};
const incomplete_reason = { ...text, description: 'What is missing and why. Only when `complete` is false.' };

const PAGE_REPLY = object(
  {
    columns,
    source: { ...text, enum: SOURCE_NAMES, description: "The pipeline's store, or one of the query's sinks." },
    fallback_reason: { ...text, description: 'Why the page is not from the first choice of source.' },
    total: count,
    complete,
    incomplete_reason,
    rows: listOf({ type: 'object', additionalProperties: true }),
  },
  ['fallback_reason', 'incomplete_reason'],
);

/** The text is put together here, since JSON.stringify would round 64-bit numbers. */
function pageJson(
  { output }: QueryPlan,
  { source, fallbackReason, total, incompleteReason, rows }: SourcedPage,
): string {
  const head = {
    columns: output.map(({ name, type }) => ({ name, type: type.sql })),
    source,
    fallback_reason: fallbackReason,
    total,
    complete: incompleteReason === undefined,
    incomplete_reason: incompleteReason,
  };
  return `${JSON.stringify(head).slice(0, -1)},"rows":[${rows.join()}]}`;
}

export function addPageRoute(server: FastifyInstance, host: Host): void {
  const pager = new RowPager();
  const sourcesByQuery = new Map<QueryPlan, RowSources>();
  server.addHook('onClose', async () => {
    await Promise.all([pager, ...sourcesByQuery.values()].map((reader) => reader.close()));
  });
  server.get<OfQuery & { Querystring: PageRequest }>(
    '/v1/pipelines/:name/queries/:query/rows',
    admin("A page of a query's rows as they stand", PAGE_REPLY, PAGE),
    async ({ params, query: request }, reply) => {
      const { name } = params;
      const plan = planNamed(host, name);
      const query = queryNamed({ plan }, params.query);
      if (request.open) checkOpenRows(plan, query);
      const sources = sourcesByQuery.get(query) ?? new RowSources(query, () => pipelineNamed(host, name), pager);
      sourcesByQuery.set(query, sources);
      return reply.type('application/json').send(pageJson(query, await sources.page(request)));
    },
  );
}

export function addUniquesRoute(server: FastifyInstance, host: Host): void {
  server.get<OfQuery & { Querystring: { from?: string; to?: string; column?: string } }>(
    '/v1/pipelines/:name/queries/:query/uniques',
    admin(
      'Distinct values over a range of sealed windows, from their merged sketches',
      object({ uniques: count, windows: count, from: orNull(time), to: orNull(time), complete, incomplete_reason }, [
        'incomplete_reason',
      ]),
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
