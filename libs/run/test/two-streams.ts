import { at } from '@tidemark/testing';
import { Job } from './job.ts';

export const JOINED = `SELECT v.id, o.id AS order_id FROM views v LEFT JOIN orders o
  ON o.who = v.who AND o.t BETWEEN v.t AND v.t + INTERVAL 10 SECOND`;

export const event = (id, who, second) => ({ id, who, t: at(second) });

export function describeStream(name, { time, ...keys } = {}) {
  return {
    source: { type: 'files', path: `input/${name}`, max_files_per_trigger: 1 },
    schema: { id: 'long', who: 'string', t: 'timestamp' },
    time: { column: 't', watermark: '5s', ...time },
    ...keys,
  };
}

/** A job with the streams `views` and `orders`, each of which may be given more keys. */
export function twoStreams(queries, { views, orders, ...keys } = {}) {
  const streams = { views: describeStream('views', views), orders: describeStream('orders', orders) };
  const job = new Job({ streams, queries, ...keys });
  for (const name of Object.keys(streams)) job.write(`input/${name}/.keep`, '');
  return job;
}
