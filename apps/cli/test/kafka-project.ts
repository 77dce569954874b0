import { randomBytes } from 'node:crypto';
import { at, connectKafka, freePort, fromLines, Project, startKafka } from '@tidemark/testing';
import { afterAll, beforeAll, inject } from 'vitest';

export const TOTALS = 'SELECT window_start, sum(n) AS total FROM tumble(events, INTERVAL 10 SECOND) GROUP BY ALL';
export const event = (second, n = 1) => ({ ts: at(second), n });
export const total = (second, sum) => ({ window_start: at(second), total: sum });

/** The broker that all files share. It is there once the tests run. */
export function sharedKafka() {
  const kafka = {};
  beforeAll(async () => void Object.assign(kafka, await connectKafka(inject('kafka'))));
  return kafka;
}

/** A broker for one file, whose tests may kill it. */
export function ownKafka() {
  const kafka = {};
  beforeAll(async () => void Object.assign(kafka, await startKafka()));
  afterAll(() => kafka.stop?.());
  return kafka;
}

/** A pipeline that sums a topic of its own by window. */
export class KafkaProject extends Project {
  topic = `topic-${randomBytes(6).toString('hex')}`;
  /** Added to every command, such as `--redis`. */
  flags = [];

  constructor(kafka, source = {}, keys = {}) {
    super();
    this.kafka = kafka;
    this.define(source, keys);
  }

  static async create(kafka, { partitions = 1, config, source, keys } = {}) {
    const project = new KafkaProject(kafka, source, keys);
    await kafka.createTopic(project.topic, partitions, config);
    return project;
  }

  /** Sets some keys of the source, and of the pipeline. */
  define(source, keys) {
    this.keys = {
      name: this.topic,
      schema: { ts: 'timestamp', n: 'long' },
      time: { column: 'ts' },
      queries: { totals: { sql: TOTALS } },
      ...this.keys,
      ...keys,
      source: { type: 'kafka', brokers: this.kafka.brokers, topic: this.topic, ...this.keys?.source, ...source },
    };
    this.write('pipeline.yaml', this.keys);
  }

  produce(partition, ...values) {
    return this.kafka.produce(this.topic, values.flat(), { partition });
  }

  once() {
    return this.attempt('run', 'pipeline.yaml', ...this.flags, '--once', '--out', 'out');
  }

  /** Runs with --out, and returns the table and the lifetime totals. */
  async run(...args) {
    const { stderr } = await this.tidemark('run', 'pipeline.yaml', ...this.flags, ...args, '--out', 'out');
    return { totals: this.rows('out/totals.jsonl'), ...JSON.parse(this.read('out/summary.json')), stderr };
  }

  async deadLetters() {
    return fromLines((await this.tidemark('dead-letters', 'pipeline.yaml', ...this.flags)).stdout);
  }

  async follow(...args) {
    const port = await freePort();
    const running = this.start(['run', 'pipeline.yaml', ...this.flags, ...args, '--port', String(port)]);
    const watermarks = async () =>
      (await fetch(`http://127.0.0.1:${port}/v1/pipelines/${this.topic}/watermarks`)).json();
    const rows = () => fromLines(running.stdout.replace(/[^\n]*$/, '')).map(({ _query, ...row }) => row);
    return Object.assign(running, { watermarks, rows });
  }
}
