import { messageOf, printable, quoted, UsageError } from '@tidemark/common';
import type { TaskListing, Tasks } from '@tidemark/run';
import { isJsonObject, parseExactJson, TASK_STATUSES, taskJson, taskWithResultsJson } from '@tidemark/tasks/json';
import type { FastifyInstance, FastifyReply } from 'fastify';
import { type Host, pipelineNamed } from '../host.ts';
import { HttpError } from '../http-error.ts';
import { timeParameterMs } from '../time-parameter.ts';
import type { OfPipeline } from './pipelines.ts';
import {
  admin,
  columns,
  count,
  errorReply,
  flag,
  listOf,
  object,
  options,
  orNull,
  pipelineParams,
  text,
  time,
} from './schemas.ts';

type Schema = Record<string, unknown>;

interface OfTask {
  Params: { name: string; id: number };
}

const PATH = '/v1/pipelines/:name/tasks';
const MAX_BODY_BYTES = 2 ** 20;
const BODY_REMEDY = 'Send {"kind": "NAME", "parameters": {...}}.';

const id = { type: 'integer', minimum: 1, maximum: Number.MAX_SAFE_INTEGER };
const status = { type: 'string', enum: TASK_STATUSES };
const anyObject = { type: 'object', additionalProperties: true };
const taskFields = {
  id,
  kind: text,
  status,
  attempts: count,
  runner: orNull(text),
  error: { ...orNull(text), description: 'Why it failed, or why it is being tried again.' },
  submitted_at: time,
  started_at: orNull(time),
  finished_at: orNull(time),
  parameters: { ...anyObject, description: 'With the defaults filled in.' },
};
const task = object(taskFields);
const results = {
  ...orNull({ type: 'object', additionalProperties: object({ columns, rows: listOf(anyObject) }) }),
  description: 'By name. Null until the task has succeeded.',
};
const optionalFields = { description: text, default: {}, choices: listOf({}), min: {}, max: {}, not_below: text };
const parameter = object(
  { name: text, type: text, list: flag, required: flag, ...optionalFields },
  Object.keys(optionalFields),
);
const kind = object({ name: text, description: text, parameters: listOf(parameter), results: listOf(text) }, [
  'description',
]);

const ONE_TASK = { params: object({ name: text, id }) };
const SUBMISSION = { params: pipelineParams, body: object({ kind: text, parameters: anyObject }, ['parameters']) };
const LISTING = {
  params: pipelineParams,
  querystring: options({
    status,
    before: { ...id, description: "The last page's `next`." },
    limit: { type: 'integer', minimum: 1, maximum: 1000, default: 100 },
  }),
};
const CLEARING = {
  params: pipelineParams,
  querystring: object({ finished_before: { ...time, description: 'Delete the tasks that finished before this.' } }),
};

function route(summary: string, request: Record<string, Schema>, replies: Record<number, Schema>): { schema: Schema } {
  const response = {
    401: errorReply('No valid admin token.'),
    404: errorReply('No such pipeline or task, or the pipeline declares no tasks.'),
    503: errorReply('The task table cannot be reached.'),
    ...Object.fromEntries(Object.entries(replies).map(([code, reply]) => [code, { description: summary, ...reply }])),
  };
  return { schema: { ...admin(summary, {}, request).schema, tags: ['tasks'], response } };
}

function findTasks(host: Host, name: string): Tasks {
  const { tasks } = pipelineNamed(host, name);
  if (!tasks) throw new HttpError(404, 'this pipeline has no tasks.', 'Declare them under `tasks` in its file.');
  return tasks;
}

function found<T>(task: T | undefined): T {
  if (!task) throw new HttpError(404, 'there is no such task.', 'Use the id that submitting it gave.');
  return task;
}

function toSubmission(body: Buffer | undefined): { kind: string; parameters: unknown } {
  let parsed: unknown;
  try {
    parsed = parseExactJson(new TextDecoder('utf-8', { fatal: true }).decode(body));
  } catch (error) {
    throw new HttpError(400, `the body is not JSON: ${printable(messageOf(error))}.`, BODY_REMEDY);
  }
  const { kind, parameters, ...others } = isJsonObject(parsed) ? parsed : ({} as Schema);
  if (typeof kind !== 'string') throw new HttpError(400, 'the body does not name a kind of task.', BODY_REMEDY);
  const [stray] = Object.keys(others);
  if (stray !== undefined) throw new HttpError(400, `the body has an unknown key ${quoted(stray)}.`, BODY_REMEDY);
  return { kind, parameters: parameters ?? {} };
}

const sendJson = (reply: FastifyReply, json: string): FastifyReply => reply.type('application/json').send(json);

function addSubmission(server: FastifyInstance, host: Host): void {
  const described = route('Submit a task', SUBMISSION, {
    202: { ...task, description: 'The task is stored, and will run. Location is where to ask after it.' },
    400: errorReply('The kind or its parameters are wrong. Nothing is stored.'),
    413: errorReply('The body is over 1MB. Nothing is stored.'),
  });
  server.post<OfPipeline & { Body?: Buffer }>(
    PATH,
    {
      ...described,
      bodyLimit: MAX_BODY_BYTES,
      // The body is still bytes, and `toSubmission` reads it without rounding its numbers.
      validatorCompiler: () => () => true,
      // The usual reply to a large body is about events.
      errorHandler: (error) => {
        throw error.statusCode === 413 ? new HttpError(413, 'the body is over 1MB.', 'Send shorter lists.') : error;
      },
    },
    async ({ params, body }, reply) => {
      const tasks = findTasks(host, params.name);
      const { kind, parameters } = toSubmission(body);
      const stored = await tasks.submit(kind, parameters).catch((error) => {
        throw error instanceof UsageError ? new HttpError(400, error.message) : error;
      });
      reply.code(202).header('location', `/v1/pipelines/${encodeURIComponent(params.name)}/tasks/${stored.id}`);
      return sendJson(reply, taskJson(stored));
    },
  );
}

function addDeletion(server: FastifyInstance, host: Host): void {
  server.delete<OfTask>(
    `${PATH}/:id`,
    route('Delete a finished task and its results', ONE_TASK, {
      200: task,
      409: errorReply('The task has not finished. Nothing is deleted.'),
    }),
    async ({ params }, reply) => {
      const asked = found(await findTasks(host, params.name).delete(params.id));
      if (!asked.finishedAt)
        throw new HttpError(
          409,
          `task ${asked.id} is still ${asked.status}.`,
          'Wait for it to finish, or cancel it first.',
        );
      return sendJson(reply, taskJson(asked));
    },
  );
  server.delete<OfPipeline & { Querystring: { finished_before: string } }>(
    PATH,
    route('Delete old finished tasks and their results', CLEARING, {
      200: object({ deleted: count }),
      400: errorReply('`finished_before` is missing, or is not a time. Nothing is deleted.'),
    }),
    async ({ params, query }) => {
      const before = new Date(timeParameterMs('finished_before', query.finished_before));
      return { deleted: await findTasks(host, params.name).deleteFinished(before) };
    },
  );
}

export function addTaskRoutes(server: FastifyInstance, host: Host): void {
  addSubmission(server, host);
  addDeletion(server, host);

  server.get<OfPipeline>(
    `${PATH}/kinds`,
    route(
      'The kinds of task, and their parameters',
      { params: pipelineParams },
      { 200: object({ kinds: listOf(kind) }) },
    ),
    async ({ params }, reply) => sendJson(reply, findTasks(host, params.name).kindsJson()),
  );

  server.get<OfPipeline & { Querystring: TaskListing }>(
    PATH,
    route('Tasks, newest first', LISTING, { 200: object({ tasks: listOf(task), next: orNull(id) }) }),
    async ({ params, query }, reply) => {
      const listed = await findTasks(host, params.name).list({ ...query, limit: query.limit + 1 });
      const page = listed.slice(0, query.limit);
      const next = listed.length > page.length ? page[page.length - 1].id : null;
      return sendJson(reply, `{"tasks":[${page.map(taskJson).join()}],"next":${next}}`);
    },
  );

  server.get<OfTask>(
    `${PATH}/:id`,
    route("A task's status and results", ONE_TASK, { 200: object({ ...taskFields, results }) }),
    async ({ params }, reply) =>
      sendJson(reply, taskWithResultsJson(found(await findTasks(host, params.name).find(params.id)))),
  );

  server.post<OfTask>(
    `${PATH}/:id/cancel`,
    route('Cancel a task, unless it has finished', ONE_TASK, { 200: task }),
    async ({ params }, reply) => sendJson(reply, taskJson(found(await findTasks(host, params.name).cancel(params.id)))),
  );
}
