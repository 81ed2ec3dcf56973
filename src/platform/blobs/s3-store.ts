import { createHash } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import { addAbortSignal, Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import * as s3 from '@aws-sdk/client-s3';
import type { Settings } from '../settings.ts';
import { type BlobKey, blobKeyOf, BlobStore, type ByteRange, type StoredBlob } from './blob-store.ts';
import { credentialsFromFiles } from './s3-credentials.ts';
import { explained, mayPass, statusOf } from './s3-failures.ts';
import { S3Presigner } from './s3-presigner.ts';

const ATTEMPTS = 4;
const FIRST_BACKOFF_MS = 200;
const CHECK_MS = 2000;

const backOff = (failures: number) => sleep(FIRST_BACKOFF_MS * 2 ** (failures - 1) * (0.5 + Math.random()));

/** Any S3-compatible store. The SDK retries whole requests, but no stream in either direction, so this class does. */
export class S3Store extends BlobStore {
  private readonly client: s3.S3Client;
  private readonly presigner: S3Presigner | null;
  private readonly bucket: string;
  private readonly prefix: string;

  constructor(
    private readonly url: string,
    settings: Settings,
  ) {
    super();
    const { TWINBANK_S3_ENDPOINT: endpoint, TWINBANK_S3_PUBLIC_ENDPOINT, TWINBANK_S3_DOWNLOADS } = settings.env;
    const { hostname, pathname } = new URL(url);
    this.bucket = hostname;
    this.prefix = `${pathname}/`.replace(/^\/+/, '').replace(/\/+$/, '/');
    this.client = new s3.S3Client({
      ...configOf(settings, endpoint),
      credentials: credentialsFromFiles(settings.environment),
    });
    this.presigner =
      TWINBANK_S3_DOWNLOADS === 'presigned'
        ? new S3Presigner(this.client, configOf(settings, TWINBANK_S3_PUBLIC_ENDPOINT ?? endpoint))
        : null;
    this.presigns = this.presigner !== null;
  }

  async put(key: BlobKey, path: string): Promise<void> {
    // With the digest, the store refuses bytes that were damaged on the way.
    const object = { ...this.objectOf(key), ContentLength: (await stat(path)).size, ContentMD5: await md5Of(path) };
    for (let attempt = 1; ; attempt++) {
      const body = createReadStream(path);
      const ended = new AbortController();
      try {
        await this.client.send(new s3.PutObjectCommand({ ...object, Body: body }), { abortSignal: ended.signal });
        return;
      } catch (error) {
        // A store may refuse before it has read the body, which would leave the connection half used.
        ended.abort();
        if (attempt === ATTEMPTS || !mayPass(error)) this.fail(error);
      } finally {
        body.destroy();
      }
      await backOff(attempt);
    }
  }

  async read(key: BlobKey, range?: ByteRange): Promise<Readable> {
    const closed = new AbortController();
    const open = async (skipped: number) => {
      const start = (range?.start ?? 0) + skipped;
      const body = await this.get(key, range || skipped > 0 ? `bytes=${start}-${range?.end ?? ''}` : undefined);
      return addAbortSignal(closed.signal, body);
    };
    const chunks = this.resuming(await open(0), open, closed.signal);
    return Readable.from(chunks, { objectMode: false }).once('close', () => closed.abort());
  }

  async presign(key: BlobKey): Promise<string | null> {
    return this.presigner && this.presigner.urlOf(this.objectOf(key)).catch(this.fail);
  }

  async remove(key: BlobKey): Promise<void> {
    await this.client.send(new s3.DeleteObjectCommand(this.objectOf(key))).catch((error: unknown) => {
      // AWS says 204 for an object that is not there, and some other stores say 404.
      if (!(error instanceof Error && error.name === 'NoSuchKey')) this.fail(error);
    });
  }

  async *list(): AsyncIterable<StoredBlob> {
    const pages = s3.paginateListObjectsV2({ client: this.client }, { Bucket: this.bucket, Prefix: this.prefix });
    try {
      for await (const { Contents = [] } of pages) {
        for (const { Key = '', LastModified = new Date() } of Contents) {
          const key = blobKeyOf(Key.slice(this.prefix.length));
          if (key) yield { ...key, storedAt: LastModified };
        }
      }
    } catch (error) {
      this.fail(error);
    }
  }

  /** A HEAD is the cheapest request, but its refusal has no cause, and a policy for one prefix does not allow it. */
  async check(): Promise<void> {
    const options = { abortSignal: AbortSignal.timeout(CHECK_MS) };
    const listing = new s3.ListObjectsV2Command({ Bucket: this.bucket, Prefix: this.prefix, MaxKeys: 1 });
    try {
      await this.client.send(new s3.HeadBucketCommand({ Bucket: this.bucket }), options).catch((error: unknown) => {
        if ((statusOf(error) ?? 500) >= 500) throw error;
        return this.client.send(listing, options);
      });
    } catch (error) {
      this.fail(options.abortSignal.aborted ? new Error(`it gave no answer in ${CHECK_MS / 1000} s`) : error);
    }
  }

  private async get(key: BlobKey, Range?: string): Promise<Readable> {
    const answer = await this.client.send(new s3.GetObjectCommand({ ...this.objectOf(key), Range })).catch(this.fail);
    const body = answer.Body as Readable;
    if (!Range || answer.ContentRange) return body;
    body.destroy();
    return this.fail(new Error('it ignored a Range header'));
  }

  /** Goes on from the last byte that came, for as long as the tries bring something. */
  private async *resuming(
    first: Readable,
    open: (skipped: number) => Promise<Readable>,
    closed: AbortSignal,
  ): AsyncIterable<Buffer> {
    let [received, failures] = [0, 0];
    for (let body = first; ; body = await open(received)) {
      try {
        for await (const chunk of body as AsyncIterable<Buffer>) {
          [received, failures] = [received + chunk.length, 0];
          yield chunk;
        }
        return;
      } catch (error) {
        if (closed.aborted || ++failures === ATTEMPTS) this.fail(error);
      }
      await backOff(failures);
    }
  }

  private readonly fail = (error: unknown): never => {
    throw explained(this.url, error);
  };

  private objectOf({ tenantId, sha256 }: BlobKey): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: `${this.prefix}${tenantId}/${sha256}` };
  }
}

function configOf({ env }: Settings, endpoint?: string): s3.S3ClientConfig {
  // Each slow download through the server holds a connection, and the SDK's 50 would make everything else wait.
  const agent = { maxSockets: Infinity };
  return {
    endpoint,
    forcePathStyle: endpoint !== undefined,
    region: env.AWS_REGION ?? env.AWS_DEFAULT_REGION ?? 'us-east-1',
    maxAttempts: ATTEMPTS,
    // Many compatible stores lack the newer checksums, and every reader checks the SHA-256 anyway.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: {
      connectionTimeout: 5000,
      socketTimeout: env.TWINBANK_S3_TIMEOUT_SECONDS * 1000,
      httpAgent: agent,
      httpsAgent: agent,
    },
    logger: { debug() {}, info() {}, warn() {}, error() {} },
  };
}

async function md5Of(path: string): Promise<string> {
  const hash = createHash('md5');
  for await (const chunk of createReadStream(path) as AsyncIterable<Buffer>) hash.update(chunk);
  return hash.digest('base64');
}
