import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { mkdtemp, rm, stat, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import {
  CopyObjectCommand,
  DeleteObjectCommand,
  GetObjectCommand,
  PutObjectCommand,
  paginateListObjectsV2,
  S3Client,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { ConflictError, type Folder, type Versioned } from './folder.ts';

const CONNECT_TIMEOUT_MS = 5000;
const SILENCE_TIMEOUT_MS = 60_000;
const CONFLICT_STATUSES = [409, 412];

function unlessNoSuchKey<T>(request: Promise<T>): Promise<T | undefined> {
  return request.catch((error) =>
    error instanceof S3ServiceException && error.name === 'NoSuchKey' ? undefined : Promise.reject(error),
  );
}

/** A prefix in an S3-compatible bucket. The endpoint, region and credentials come from the usual AWS settings. */
export class S3Folder implements Folder {
  private readonly client: S3Client;
  private readonly bucket: string;
  private readonly prefix: string;
  private scratch?: Promise<string>;

  constructor(readonly location: string) {
    const [bucket, ...path] = location.slice('s3://'.length).split('/').filter(Boolean);
    this.bucket = bucket;
    this.prefix = path.map((part) => `${part}/`).join('');
    // The SDK would otherwise print a notice about Node's version in the middle of the logs.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const { AWS_ENDPOINT_URL, AWS_ENDPOINT_URL_S3, AWS_REGION } = process.env;
    const isOtherService = Boolean(AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL);
    this.client = new S3Client({
      ...(isOtherService && { forcePathStyle: true, region: AWS_REGION ?? 'us-east-1' }),
      // Many S3-compatible services do not know the newer checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { connectionTimeout: CONNECT_TIMEOUT_MS, socketTimeout: SILENCE_TIMEOUT_MS },
    });
  }

  async read(name: string): Promise<Versioned | undefined> {
    const reply = await unlessNoSuchKey(this.client.send(new GetObjectCommand(this.object(name))));
    return reply?.Body && { text: await reply.Body.transformToString(), version: reply.ETag ?? '' };
  }

  async swap(name: string, text: string, expected: string | undefined): Promise<string> {
    const conflict = new ConflictError(`${this.location}/${name}`);
    // For services that ignore the condition, this narrows the race to one round trip.
    if ((await this.read(name))?.version !== expected) throw conflict;
    const condition = expected === undefined ? { IfNoneMatch: '*' } : { IfMatch: expected };
    try {
      return (
        (await this.client.send(new PutObjectCommand({ ...this.object(name), ...condition, Body: text }))).ETag ?? ''
      );
    } catch (error) {
      throw error instanceof S3ServiceException && CONFLICT_STATUSES.includes(error.$metadata.httpStatusCode ?? 0)
        ? conflict
        : error;
    }
  }

  async draftPath(name: string): Promise<string> {
    this.scratch ??= mkdtemp(join(tmpdir(), 'tidemark-s3-'));
    return join(await this.scratch, createHash('sha256').update(name).digest('hex'));
  }

  async keep(name: string): Promise<void> {
    const path = await this.draftPath(name);
    const { size } = await stat(path);
    const body = createReadStream(path);
    await this.client
      .send(new PutObjectCommand({ ...this.object(name), Body: body, ContentLength: size }))
      .finally(() => body.destroy());
    await rm(path);
  }

  async move(from: string, to: string): Promise<void> {
    const source = `${this.bucket}/${this.prefix}${from}`.split('/').map(encodeURIComponent).join('/');
    await unlessNoSuchKey(this.client.send(new CopyObjectCommand({ ...this.object(to), CopySource: source })));
    await this.remove(from);
  }

  async remove(name: string): Promise<void> {
    await this.client.send(new DeleteObjectCommand(this.object(name)));
  }

  async list(subfolder: string): Promise<string[]> {
    const names: string[] = [];
    const request = { Bucket: this.bucket, Prefix: `${this.prefix}${subfolder && `${subfolder}/`}` };
    for await (const page of paginateListObjectsV2({ client: this.client }, request)) {
      for (const { Key: key = '' } of page.Contents ?? []) names.push(key.slice(this.prefix.length));
    }
    return names.sort();
  }

  async readablePath(name: string): Promise<string> {
    const path = await this.draftPath(name);
    const { Body: body } = await this.client.send(new GetObjectCommand(this.object(name)));
    await writeFile(path, body instanceof Readable ? body : '');
    return path;
  }

  async close(): Promise<void> {
    const { scratch } = this;
    this.scratch = undefined;
    if (scratch) await rm(await scratch, { recursive: true, force: true });
  }

  private object(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: this.prefix + name };
  }
}
