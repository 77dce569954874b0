import { DEAD_LETTER_KINDS, TOPICS } from '@tidemark/engine';
import { asBuffer } from '@tidemark/formats';
import {
  findLetterStream,
  type LetterFilter,
  type LetterId,
  type LetterPage,
  matchesLetter,
  newestLetters,
  replayLetters,
  type StoredLetter,
  storedLetters,
} from '@tidemark/inspection';
import type { Store } from '@tidemark/store';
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
  stream: { ...orNull(text), description: 'Null for a row that a query made.' },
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
    stream: { ...text, description: 'Only the letters of this stream.' },
    order: { ...text, enum: ['oldest', 'newest'], default: 'oldest', description: 'Which come first.' },
    event_bytes: { ...count, description: 'Cut each event short after this many bytes.' },
    after: { ...text, pattern: '^\\d+-\\d+$', description: "The last page's `next`." },
    limit: { type: 'integer', minimum: 1, maximum: 1000, default: 100 },
  }),
};
const CLEARING = {
  params: pipelineParams,
  querystring: object({ before: { ...time, description: 'Delete the letters made before this.' } }),
};

interface Listing extends LetterFilter {
  order: string;
  event_bytes?: number;
  after?: string;
  limit: number;
}

function describeLetter(stored: StoredLetter, maxBytes?: number): object {
  const { id, createdAtMs, kind, queries, reason, origin, line, event } = stored;
  return {
    id: id.join('-'),
    time: new Date(createdAtMs).toISOString(),
    kind,
    stream: findLetterStream(stored) ?? null,
    queries,
    reason,
    origin,
    line,
    event: asBuffer(event).toString('utf8', 0, maxBytes),
  };
}

async function oldestLetters(store: Store, { limit, ...filter }: Listing, after?: LetterId): Promise<LetterPage> {
  const letters: StoredLetter[] = [];
  for await (const stored of storedLetters(store, after)) {
    if (!matchesLetter(filter, stored)) continue;
    if (letters.length === limit) return { letters, next: letters[limit - 1].id };
    letters.push(stored);
  }
  return { letters };
}

export function addDeadLetterRoutes(server: FastifyInstance, host: Host): void {
  server.get<OfPipeline & { Querystring: Listing }>(
    PATH,
    admin('A page of dead letters', object({ dead_letters: listOf(letter), next: orNull(text) }), LISTING),
    async ({ params, query }) => {
      const { store } = pipelineNamed(host, params.name);
      const [sequence, index] = (query.after ?? '0-0').split('-').map(Number);
      const from: LetterId | undefined = query.after === undefined ? undefined : [sequence, index];
      const { letters, next } = await (query.order === 'newest'
        ? newestLetters(store, { ...query, before: from })
        : oldestLetters(store, query, from));
      return {
        dead_letters: letters.map((one) => describeLetter(one, query.event_bytes)),
        next: next?.join('-') ?? null,
      };
    },
  );

  server.post<OfPipeline>(
    `${PATH}/replay`,
    admin(
      'Read the rejected records again, and offer undeliverable rows to their sinks again, each once',
      object({ accepted: count, rejected: count, undeliverable: count }),
    ),
    async ({ params }) => {
      const { store, pushIngestors } = pipelineNamed(host, params.name);
      return replayLetters(store, pushIngestors);
    },
  );

  server.delete<OfPipeline & { Querystring: { before: string } }>(
    PATH,
    admin('Delete old dead letters', object({ deleted: count }), CLEARING),
    async ({ params, query }) => {
      const { store } = pipelineNamed(host, params.name);
      const beforeMs = timeParameterMs('before', query.before);
      let [deleted, through] = [0, 0];
      for await (const { createdAtMs, sequence, rows } of store.results(TOPICS.deadLetters, 0)) {
        if (createdAtMs >= beforeMs) break;
        deleted += rows.rowCount;
        through = sequence;
      }
      await store.trim(TOPICS.deadLetters, through);
      return { deleted };
    },
  );
}
