import { execFile } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import type { Admin, MessageToProduce, Producer, ProducerOptions } from '@platformatic/kafka';
import { type KafkaConfig, writeKafkaConfig } from './kafka-config.ts';
import { ServerProcess } from './process.ts';

const JARS = fileURLToPath(new URL('../../../.cache/kafka', import.meta.url));
/** Tuned to start quickly on a small machine. */
const JAVA_ARGS = [
  ...['-Xmx512m', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-cp', join(JARS, '*')],
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.log.kafka.server.KafkaRaftServer=info',
];
const MESSAGES_PER_REQUEST = 2000;
/** A new topic, or a restarted broker, has no leader for a moment. */
const CLIENT_OPTIONS = { clientId: 'test', retries: 300, retryDelay: 100, metadataMaxAge: 0 };

/** Text and bytes go as they are, null is a tombstone, and anything else is written as JSON. */
export type KafkaValue = string | Buffer | null | object;

export interface Placement {
  /** Default 0. */
  partition?: number;
  key?: string;
}

export type KafkaAddress = Omit<KafkaConfig, 'path'>;

export interface KafkaClient extends KafkaAddress {
  createTopic(topic: string, partitions?: number, config?: Record<string, string | number>): Promise<void>;
  produce(topic: string, values: readonly KafkaValue[], placement?: Placement): Promise<void>;
  /** Each of these two lends a client, and closes it afterwards. */
  withAdmin<Result>(work: (admin: Admin) => Promise<Result>): Promise<Result>;
  withProducer<Result>(
    options: Partial<ProducerOptions<Buffer, Buffer, Buffer, Buffer>>,
    work: (producer: Producer) => Promise<Result>,
  ): Promise<Result>;
}

export interface KafkaServer extends KafkaClient {
  process: ServerProcess;
  stop(): Promise<void>;
}

export function kafkaMessages(
  topic: string,
  values: readonly KafkaValue[],
  { partition = 0, key }: Placement = {},
): MessageToProduce<Buffer, Buffer, Buffer, Buffer>[] {
  const bytesOf = (value: NonNullable<KafkaValue>): Buffer =>
    Buffer.isBuffer(value) ? value : Buffer.from(typeof value === 'string' ? value : JSON.stringify(value));
  return values.map((value) => ({
    topic,
    partition,
    key: key === undefined ? undefined : Buffer.from(key),
    value: value === null ? undefined : bytesOf(value),
  }));
}

async function formatStorage({ path, security: { username, password } }: KafkaConfig): Promise<void> {
  const logins = ['256', '512'].map((bits) => `--add-scram=SCRAM-SHA-${bits}=[name=${username},password=${password}]`);
  const args = ['format', `--config=${path}`, `--cluster-id=${randomBytes(16).toString('base64url')}`, ...logins];
  await promisify(execFile)('java', [...JAVA_ARGS, 'kafka.tools.StorageTool', ...args]);
}

/** Starts a cluster of one node, on free ports and in a folder of its own. */
export async function startKafka(): Promise<KafkaServer> {
  if (!existsSync(JARS)) throw new Error('Kafka is not installed; `npm run test:kafka` installs it.');
  const directory = mkdtempSync(join(tmpdir(), 'tidemark-kafka-'));
  const config = await writeKafkaConfig(directory);
  await formatStorage(config);
  const server = new ServerProcess('java', [...JAVA_ARGS, 'kafka.Kafka', config.path], /Kafka Server started/);
  await server.start();
  return {
    ...(await connectKafka(config)),
    process: server,
    stop: () => server.end('SIGKILL').then(() => rmSync(directory, { recursive: true, force: true })),
  };
}

/** Uses a broker that is already running, perhaps for another process. */
export async function connectKafka(config: KafkaAddress): Promise<KafkaClient> {
  // Loaded here, to spare the tests that use no broker.
  const clients = await import('@platformatic/kafka');
  const clientOptions = { ...CLIENT_OPTIONS, bootstrapBrokers: [config.brokers] };
  const kafka: KafkaClient = {
    ...config,
    withAdmin: (work) => {
      const admin = new clients.Admin(clientOptions);
      return work(admin).finally(() => admin.close());
    },
    withProducer: (options, work) => {
      const producer = new clients.Producer({ ...clientOptions, ...options });
      return work(producer).finally(() => producer.close());
    },
    createTopic: async (topic, partitions = 1, settings = {}) => {
      const configs = Object.entries(settings).map(([name, value]) => ({ name, value: String(value) }));
      await kafka.withAdmin((admin) => admin.createTopics({ topics: [topic], partitions, replicas: 1, configs }));
    },
    produce: (topic, values, placement) =>
      kafka.withProducer({}, async (producer) => {
        for (let start = 0; start < values.length; start += MESSAGES_PER_REQUEST) {
          const some = values.slice(start, start + MESSAGES_PER_REQUEST);
          await producer.send({ messages: kafkaMessages(topic, some, placement) });
        }
      }),
  };
  return kafka;
}
