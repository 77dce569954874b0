// The shapes of requests and replies. Requests are checked against them, and the OpenAPI document is made from them.

type Schema = Record<string, unknown>;

export const text: Schema = { type: 'string' };
export const count: Schema = { type: 'integer', minimum: 0 };
export const flag: Schema = { type: 'boolean' };
export const time: Schema = { type: 'string', format: 'date-time' };

export const orNull = (schema: Schema): Schema => ({ ...schema, nullable: true });
export const listOf = (items: Schema): Schema => ({ type: 'array', items });

export function object(properties: Record<string, Schema>, optional: readonly string[] = []): Schema {
  return {
    type: 'object',
    properties,
    required: Object.keys(properties).filter((key) => !optional.includes(key)),
    additionalProperties: false,
  };
}

/** An object in which every key may be left out. */
export const options = (properties: Record<string, Schema>): Schema => object(properties, Object.keys(properties));

export const errorReply = (description: string): Schema => ({ ...object({ error: text }), description });

export const pipelineParams = object({ name: text });
export const streamParams = object({ name: text, stream: text });
export const queryParams = object({ name: text, query: text });

const countsByQuery: Schema = { type: 'object', additionalProperties: count };
export const columns = listOf(object({ name: text, type: text }));

const streamTotals = { events: count, rejected: count, duplicates: count, blocked: count };

const hold = object({
  cause: { ...text, enum: ['stream', 'partition', 'relay', 'sealer'] },
  path: { ...listOf(text), description: 'The operators from the input that holds it back, up to the obstacle.' },
  stream: orNull(text),
  split: orNull(text),
  partition: orNull(count),
  reason: text,
});

const operator = object({
  id: text,
  type: text,
  name: { ...text, description: "A stream's own name, or else the id." },
  label: text,
  query: orNull(text),
  inputs: listOf(text),
  rows: { ...count, description: 'How many it has taken.' },
  state_bytes: { ...orNull(count), description: 'Null for one that holds no state.' },
  watermark: orNull(time),
  due_watermark: { ...orNull(time), description: 'Its watermark if every marker were sent, and all work were done.' },
  held_by: { ...orNull(hold), description: 'Null unless it is a window, a join or an OVER that waits.' },
});

const watermarkFields = {
  watermark: { ...orNull(time), description: "The least of the streams'." },
  explanation: { ...text, description: 'What holds results back, in words.' },
  waiting_operator: { ...orNull(text), description: 'The operator whose wait matters most.' },
  streams: listOf(
    object({ stream: text, watermark: orNull(time), max_event_time: orNull(time), totals: object(streamTotals) }),
  ),
  splits: listOf(
    object({
      stream: text,
      split: text,
      state: { type: 'string', enum: ['active', 'idle', 'empty'] },
      watermark: orNull(time),
      max_event_time: orNull(time),
      last_input_at: orNull(time),
      in_batch: flag,
    }),
  ),
  partitions: listOf(
    object({ partition: count, owner: orNull(text), watermark: orNull(time), lag_entries: count, lag_bytes: count }),
  ),
  operators: listOf(operator),
  open_windows: listOf(object({ query: text, count, oldest: orNull(object({ start: time, end: time })) })),
};

export const watermarks = object(watermarkFields);

export const pipeline = object({
  name: text,
  paused: flag,
  queries: listOf(object({ name: text, mode: text, columns })),
  totals: object({ ...streamTotals, late: countsByQuery, failed: countsByQuery }, ['failed']),
  ...watermarkFields,
  sealer: orNull(text),
  source_owner: orNull(text),
  sinks: listOf(
    object({
      id: text,
      query: orNull(text),
      target: text,
      error: orNull(text),
      backlog_bytes: count,
      oldest_waiting_at: orNull(time),
    }),
  ),
});

/** A route of the admin API. */
export function admin(
  summary: string,
  reply: Schema,
  request: Record<string, Schema> = { params: pipelineParams },
): { schema: Schema } {
  const failures = {
    401: errorReply('No valid admin token.'),
    404: errorReply('No such pipeline, stream or query.'),
    503: errorReply('The store cannot be reached, or has lost the state.'),
  };
  return {
    schema: {
      summary,
      tags: ['admin'],
      security: [{ admin: [] }],
      ...request,
      response: { 200: { ...reply, description: summary }, ...failures },
    },
  };
}
