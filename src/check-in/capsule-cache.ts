import type { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { LRUCache } from 'lru-cache';
import { sha256Hex } from '../formats/byte-source.ts';
import type { BlobKey, BlobStore, ByteRange } from '../platform/blobs/blob-store.ts';

const MIB = 1024 * 1024;
const [LARGEST_FILE, CAPACITY] = [16 * MIB, 64 * MIB];

export const partOf = (bytes: Buffer, range?: ByteRange) => bytes.subarray(range?.start, range && range.end + 1);

/** A whole wave asks for the same few files. Those of the usual size are read and checked once, and kept in memory. */
export class CapsuleCache {
  private readonly cache = new LRUCache<string, Buffer, BlobKey>({
    maxSize: CAPACITY,
    sizeCalculation: (bytes) => bytes.length,
    ignoreFetchAbort: true,
    fetchMethod: (_, __, { context }) => this.load(context),
  });

  constructor(private readonly blobs: BlobStore) {}

  async read(key: BlobKey, size: number, range?: ByteRange): Promise<Buffer | Readable> {
    if (size > LARGEST_FILE) return this.blobs.read(key, range);
    return partOf(await this.cache.forceFetch(`${key.tenantId}/${key.sha256}`, { context: key }), range);
  }

  private async load(key: BlobKey): Promise<Buffer> {
    const bytes = await buffer(await this.blobs.read(key));
    if (sha256Hex(bytes) === key.sha256) return bytes;
    throw new Error(`The stored file ${key.sha256} does not match its hash. Upload its release again.`);
  }
}
