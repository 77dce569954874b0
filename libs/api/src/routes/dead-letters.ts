import { DEAD_LETTER_KINDS, STREAMS } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import { type LetterId, replayLetters, type StoredLetter, storedLetters } from '@tidemark/runtime';
import type { FastifyInstance } from 'fastify';
import { type Host, pipelineNamed } from '../host.ts';
import { timeParameterMs } from '../time-parameter.ts';
import type { OfPipeline } from './pipelines.ts';
import { admin, count, listOf, object, options, orNull, pipelineParams, text, time } from './schemas.ts';

const PATH = '/v1/pipelines/:name/dead-letters';
const kind = { type: 'string', enum: DEAD_LETTER_KINDS };
const letter = object({
  id: text,
  time,
  kind,
  queries: listOf(text),
  reason: text,
  origin: text,
  line: count,
  event: text,
});
const LISTING = {
  params: pipelineParams,
  querystring: options({
    kind,
    after: { ...text, pattern: '^\\d+-\\d+$', description: "The last page's `next`." },
    limit: { type: 'integer', minimum: 1, maximum: 1000, default: 100 },
  }),
};
const CLEARING = {
  params: pipelineParams,
  querystring: object({ before: { ...time, description: 'Delete the letters made before this.' } }),
};

function shown({ id, createdAtMs, kind, queries, reason, origin, line, event }: StoredLetter): object {
  return {
    id: id.join('-'),
    time: new Date(createdAtMs).toISOString(),
    kind,
    queries,
    reason,
    origin,
    line,
    event: asBuffer(event).toString(),
  };
}

export function addDeadLetterRoutes(server: FastifyInstance, host: Host): void {
  server.get<OfPipeline & { Querystring: { kind?: string; after?: string; limit: number } }>(
    PATH,
    admin('Dead letters, oldest first', object({ dead_letters: listOf(letter), next: orNull(text) }), LISTING),
    async ({ params, query }) => {
      const [sequence, index] = (query.after ?? '0-0').split('-').map(Number);
      const after: LetterId = [sequence, index];
      const page: StoredLetter[] = [];
      for await (const stored of storedLetters(pipelineNamed(host, params.name).store, after)) {
        if (query.kind !== undefined && stored.kind !== query.kind) continue;
        if (page.length === query.limit)
          return { dead_letters: page.map(shown), next: page[page.length - 1].id.join('-') };
        page.push(stored);
      }
      return { dead_letters: page.map(shown), next: null };
    },
  );

  server.post<OfPipeline>(
    `${PATH}/replay`,
    admin('Read the rejected records again, each once', object({ accepted: count, rejected: count })),
    async ({ params }) => {
      const { plan, store, intake } = pipelineNamed(host, params.name);
      return replayLetters(store, intake, plan.pipeline.source.format);
    },
  );

  server.delete<OfPipeline & { Querystring: { before: string } }>(
    PATH,
    admin('Delete old dead letters', object({ deleted: count }), CLEARING),
    async ({ params, query }) => {
      const { store } = pipelineNamed(host, params.name);
      const beforeMs = timeParameterMs('before', query.before);
      let [deleted, through] = [0, 0];
      for await (const { createdAtMs, sequence, rows } of store.results(STREAMS.deadLetters, 0)) {
        if (createdAtMs >= beforeMs) break;
        deleted += rows.rowCount;
        through = sequence;
      }
      await store.trim(STREAMS.deadLetters, through);
      return { deleted };
    },
  );
}
