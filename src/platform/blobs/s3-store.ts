import { createReadStream } from 'node:fs';
import { stat } from 'node:fs/promises';
import type { Readable } from 'node:stream';
import * as s3 from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import { type BlobKey, blobKeyOf, BlobStore, type ByteRange, type StoredBlob } from './blob-store.ts';

export interface S3Options {
  /** s3://bucket/prefix */
  url: string;
  endpoint?: string;
  presign: boolean;
}

const PRESIGNED = { validSeconds: 3600, reusedMs: 600_000 };

/** Any S3-compatible store. Credentials and region come from the AWS_* settings, as the SDK reads them. */
export class S3Store extends BlobStore {
  private readonly client: s3.S3Client;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly urls = new Map<string, { url: Promise<string>; until: number }>();

  constructor(private readonly options: S3Options) {
    super();
    const { hostname, pathname } = new URL(options.url);
    this.bucket = hostname;
    this.prefix = `${pathname}/`.replace(/^\/+/, '').replace(/\/+$/, '/');
    this.client = new s3.S3Client({
      endpoint: options.endpoint,
      forcePathStyle: options.endpoint !== undefined,
      region: process.env.AWS_REGION ?? 'us-east-1',
      // Many compatible stores lack the newer checksums, and every reader checks the SHA-256 anyway.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { connectionTimeout: 5000, socketTimeout: 60_000 },
      logger: { debug() {}, info() {}, warn() {}, error() {} },
    });
  }

  async put(key: BlobKey, path: string): Promise<void> {
    const { size } = await stat(path);
    const body = createReadStream(path);
    await this.client
      .send(new s3.PutObjectCommand({ ...this.objectOf(key), Body: body, ContentLength: size }))
      .finally(() => body.destroy());
  }

  async read(key: BlobKey, range?: ByteRange): Promise<Readable> {
    const { Body } = await this.client.send(
      new s3.GetObjectCommand({ ...this.objectOf(key), Range: range && `bytes=${range.start}-${range.end}` }),
    );
    return Body as Readable;
  }

  /** A wave asks for the same few files, so one signature serves many orders. */
  presign(key: BlobKey): Promise<string | null> {
    if (!this.options.presign) return Promise.resolve(null);
    const object = this.objectOf(key);
    const cached = this.urls.get(object.Key);
    if (cached && Date.now() < cached.until) return cached.url;
    const url = getSignedUrl(this.client, new s3.GetObjectCommand(object), { expiresIn: PRESIGNED.validSeconds });
    this.urls.set(object.Key, { url, until: Date.now() + PRESIGNED.reusedMs });
    url.catch(() => this.urls.delete(object.Key));
    return url;
  }

  async remove(key: BlobKey): Promise<void> {
    await this.client.send(new s3.DeleteObjectCommand(this.objectOf(key)));
  }

  async *list(): AsyncIterable<StoredBlob> {
    for await (const { Contents = [] } of s3.paginateListObjectsV2(
      { client: this.client },
      { Bucket: this.bucket, Prefix: this.prefix },
    )) {
      for (const { Key = '', LastModified = new Date() } of Contents) {
        const key = blobKeyOf(Key.slice(this.prefix.length));
        if (key) yield { ...key, storedAt: LastModified };
      }
    }
  }

  async check(): Promise<void> {
    await this.client.send(new s3.HeadBucketCommand({ Bucket: this.bucket }), {
      abortSignal: AbortSignal.timeout(2000),
    });
  }

  private objectOf({ tenantId, sha256 }: BlobKey): { Bucket: string; Key: string } {
    return { Bucket: this.bucket, Key: `${this.prefix}${tenantId}/${sha256}` };
  }
}
