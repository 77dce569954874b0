import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import { parsePipeline } from '../src/index.ts';

/** The source's keys are on lines 3 and on. */
function parsed(keys) {
  const lines = keys.map((key) => `  ${key}\n`).join('');
  const rest = 'schema: { value: string }\nqueries: { q: { sql: FROM events, sinks: [{ type: jsonl, path: out }] } }';
  return parsePipeline(`name: p\nsource:\n${lines}${rest}`, 'a[1]/p.yaml').streams[0];
}

const REDIS = ['type: redis', 'url: redis://:s3cret@localhost', 'stream: s'];

test.each([
  [['type: socket', 'port: 70000'], /:4: source.port is not a port.*from 1 to 65535/s],
  [['type: socket', 'port: 1', 'host: localhost:9999'], /:5: source.host is not a host.*as `port`/s],
  [['type: socket'], /source.port is missing/],
  [['type: tail', 'path: a', 'format: parquet'], /:5: Parquet can be read only from whole files.*type: files/s],
  [['type: files', 'path: a', 'format: parquet', 'encoding: gbk'], /:6: encoding does not apply to Parquet/],
  [['type: tail', 'path: a', 'start: lates'], /:5: source.start cannot be "lates".*"latest"/s],
  [['type: tail', 'path: a.gz'], /:4: a compressed file cannot be tailed/],
  [['type: tail', 'path: a', 'encoding: utf-16'], /:5: a file in UTF-16 cannot be tailed/],
  [['type: tail', 'path: "**/*.jsonl"'], /:6: this output lies inside the source/],
  [['type: files', 'path: "**/*.jsonl"'], /:6: this output lies inside the source/],
  [['type: files', 'path: "{in,out}"'], /:6: this output lies inside the source/],
  [['type: files', 'path: "*/date=*/*"'], /:6: this output lies inside the source/],
  [['type: redis', 'url: http://:s3cret@host', 'stream: s'], /^(?!.*s3cret).*:4: source.url is not a Redis URL/s],
  [[...REDIS, 'format: csv'], /:6: format csv needs a payload.*`field`/s],
  [[...REDIS, 'field: f', 'format: csv', 'header: true'], /:8: an entry is one row/],
  [[...REDIS, 'on_data_loss: ignore'], /:6: source.on_data_loss cannot be "ignore"/],
])('%j is refused with its line', (keys, message) => {
  expect(() => parsed(keys)).toThrow(message);
});

test.each([
  ['logs', ['logs/a', 'logs/x/a.log'], ['logs/.a', 'logs/_x/a', 'logs2/a']],
  ['l*/a?.{log,txt}', ['logs/a1.log', 'l/a+.txt'], ['logs/a.log', 'logs/a1xlog', 'logs/x/a1.log']],
  ['logs/**/[!a-c(].log', ['logs/d.log', 'logs/x/y/d.log'], ['logs/b.log', 'logs/(.log', 'logs/.x/d.log']],
])('the tail path %s covers the files that it should', (path, covered, others) => {
  const { pattern } = parsed(['type: tail', `path: "${path}"`]).source;
  expect([...covered, ...others].filter((name) => pattern.covers(resolve('a[1]', name)))).toEqual(covered);
});

test.each(['*.jsonl', '**/*.csv', 'ou[t]'])('the files path %s may have the output beside it', (path) => {
  expect(parsed(['type: files', `path: "${path}"`]).source.pattern.root).toBe(resolve('a[1]'));
});
