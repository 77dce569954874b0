import { readWindowStrips } from '@tidemark/inspection';
import type { FastifyInstance } from 'fastify';
import { History, READING_INTERVAL_MS } from '../history.ts';
import { type Host, pipelineNamed, planNamed } from '../host.ts';
import { COLUMN_ROLES, outlinePipeline } from '../outline.ts';
import { timeParameterMs } from '../time-parameter.ts';
import type { OfPipeline } from './pipelines.ts';
import { admin, count, flag, listOf, object, options, orNull, pipelineParams, text, time } from './schemas.ts';

const number = { type: 'number' };
const window = object({ type: text, size_ms: number, step_ms: number });
const streamOutline = { name: text, source: text, time: orNull(object({ column: text, delay_ms: count })) };
const queryOutline = object({
  name: text,
  mode: text,
  window: orNull(window),
  aggregates: flag,
  ordered: flag,
  has_open_rows: flag,
  columns: listOf(object({ name: text, type: text, role: { ...text, enum: COLUMN_ROLES } })),
});
const outline = object({
  ...streamOutline,
  streams: listOf(object(streamOutline)),
  queries: listOf(queryOutline),
});
const bounds = listOf(object({ start: time, end: time }));
const strip = object({ query: text, window, sealed: bounds, open: bounds, open_count: count });
const reading = object({
  at: time,
  events: count,
  backlog_bytes: count,
  watermark: orNull(time),
  max_event_time: orNull(time),
});

function addHistoryRoute(server: FastifyInstance, host: Host): void {
  const histories = new Map([...host.pipelines].map(([name, served]) => [name, new History(served)]));
  const readAll = (): void => {
    for (const history of histories.values()) void history.read();
  };
  const timer = setInterval(readAll, READING_INTERVAL_MS).unref();
  server.addHook('onReady', async () => readAll());
  server.addHook('onClose', async () => clearInterval(timer));
  server.get<OfPipeline & { Querystring: { after?: string } }>(
    '/v1/pipelines/:name/history',
    admin(
      'Events, backlog and watermark over the last 15 minutes, as this process saw them',
      object({ now: time, interval_ms: count, readings: listOf(reading) }),
      { params: pipelineParams, querystring: options({ after: { ...time, description: 'Only later readings.' } }) },
    ),
    async ({ params, query }) => {
      const { name } = planNamed(host, params.name).pipeline;
      const afterMs = query.after === undefined ? 0 : timeParameterMs('after', query.after);
      const readings = histories.get(name)?.after(afterMs) ?? [];
      return { now: new Date().toISOString(), interval_ms: READING_INTERVAL_MS, readings };
    },
  );
}

/** What the dashboard draws, beyond the status and the rows. */
export function addOverviewRoutes(server: FastifyInstance, host: Host): void {
  addHistoryRoute(server, host);
  server.get(
    '/v1/outlines',
    admin("Every pipeline's queries and windows, even with the store away", object({ outlines: listOf(outline) }), {}),
    async () => ({ outlines: [...host.plans.values()].map(outlinePipeline) }),
  );
}

export function addWindowsRoute(server: FastifyInstance, host: Host): void {
  server.get<OfPipeline>(
    '/v1/pipelines/:name/windows',
    admin("Each aggregate's latest sealed and oldest open windows", object({ windows: listOf(strip) })),
    async ({ params }) => {
      const { plan, store } = pipelineNamed(host, params.name);
      return { windows: await readWindowStrips(plan, store) };
    },
  );
}
