import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { parsePipeline } from '../src/index.ts';

function sourceOf(keys) {
  const source = { type: 'kafka', brokers: 'kafka', topic: 'clicks', ...keys };
  const file = { name: 'p', source, schema: { a: 'string' }, queries: { q: { sql: 'FROM events' } } };
  return parsePipeline(JSON.stringify(file), 'jobs/p.yaml', {}).streams[0].source;
}

test('brokers are a list or text, and files are found from the pipeline file', () => {
  const brokers = [
    { host: 'a', port: 9092 },
    { host: '::1', port: 9093 },
  ];
  expect(sourceOf({ brokers: 'a, [::1]:9093', tls: 'false' })).toMatchObject({ brokers, tls: undefined });
  expect(sourceOf({ brokers: ['a', '[::1]:9093'], tls: { ca: 'ca.pem' } })).toMatchObject({
    brokers,
    tls: { ca: resolve('jobs/ca.pem') },
    start: 'earliest',
    onDataLoss: 'stop',
  });
});

test.each([
  [{ brokers: 'me:hunter2@kafka:9092' }, 'source.brokers is not a list of brokers.'],
  [{ brokers: [] }, 'source.brokers is not a list of brokers.'],
  [{ brokers: 'kafka:99999' }, 'source.brokers is not a list of brokers.'],
  [{ topic: 'a,b' }, 'source.topic is not the name of a topic.'],
  [{ tls: { cert: 'me.pem' } }, 'source.tls has only one of `cert` and `key`.'],
  [{ sasl: { mechanism: 'plain', username: 'me', password: 'hunter2' } }, 'Did you mean "PLAIN"?'],
  [{ format: 'csv', header: true }, 'source.header cannot be true for Kafka.'],
])('%j is refused, and no password is repeated', (keys, complaint) => {
  expect(() => sourceOf(keys)).toThrow(complaint);
  expect(() => sourceOf(keys)).not.toThrow('hunter2');
});
