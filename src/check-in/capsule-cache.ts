import { Readable } from 'node:stream';
import { LRUCache } from 'lru-cache';
import { sha256Hex } from '../formats/byte-source.ts';
import type { BlobKey, BlobStore, ByteRange } from '../platform/blobs/blob-store.ts';

const MIB = 1024 * 1024;
const [LARGEST_WHOLE_FILE, BLOCK, CAPACITY] = [16 * MIB, 4 * MIB, 64 * MIB];

/** TLS encrypts all that is written to a socket at once, into memory of that connection's own. */
export const SLICE = 32 * 1024;

/** A part of a file cannot be checked against the file's hash, so it is read again soon, in case it has been mended. */
const UNCHECKED_MS = 60_000;

interface Block {
  key: BlobKey;
  start: number;
  length: number;
  isWholeFile: boolean;
}

export const partOf = (bytes: Buffer, range?: ByteRange) => bytes.subarray(range?.start, range && range.end + 1);

/**
 * A whole wave asks for the same few files, and reads them slowly. So all downloads share one copy of a file, and
 * each takes a slice at a time. A file of the usual size is one block, which is checked once; a larger one is several.
 */
export class CapsuleCache {
  private readonly cache = new LRUCache<string, Buffer, Block>({
    maxSize: CAPACITY,
    sizeCalculation: (bytes) => bytes.length,
    ignoreFetchAbort: true,
    fetchMethod: (name, _, { context }) => this.reclaim(name) ?? this.load(context),
    dispose: (bytes, name, reason) => {
      // A small buffer is part of a pool, and a slice keeps only the memory alive, not the buffer that it was cut from.
      if (reason === 'evict' && bytes.length === bytes.buffer.byteLength)
        this.evicted.set(name, new WeakRef(bytes.buffer));
    },
  });

  /** Slow downloads keep a block alive after its eviction. Were it read again, memory would grow with their number. */
  private readonly evicted = new LRUCache<string, WeakRef<ArrayBufferLike>>({ max: 4096 });

  constructor(private readonly blobs: BlobStore) {}

  /** Rejects if the first block cannot be read, which is before the answer has begun. */
  async read(key: BlobKey, size: number, range: ByteRange = { start: 0, end: size - 1 }): Promise<Buffer | Readable> {
    const first = await this.restOfBlock(key, size, range);
    if (first.length <= SLICE && first.length > range.end - range.start) return first;
    return Readable.from(this.slices(first, key, size, range), { objectMode: false, highWaterMark: 0 });
  }

  private async *slices(bytes: Buffer, key: BlobKey, size: number, { start, end }: ByteRange): AsyncIterable<Buffer> {
    for (;;) {
      for (let offset = 0; offset < bytes.length; offset += SLICE) yield bytes.subarray(offset, offset + SLICE);
      start += bytes.length;
      if (start > end) return;
      bytes = await this.restOfBlock(key, size, { start, end });
    }
  }

  /** As much of the range as is in the block in which it begins. */
  private async restOfBlock(key: BlobKey, size: number, range: ByteRange): Promise<Buffer> {
    const isWholeFile = size <= LARGEST_WHOLE_FILE;
    const start = isWholeFile ? 0 : range.start - (range.start % BLOCK);
    const context = { key, start, length: isWholeFile ? size : Math.min(BLOCK, size - start), isWholeFile };
    const ttl = isWholeFile ? 0 : UNCHECKED_MS;
    const bytes = await this.cache.forceFetch(`${key.tenantId}/${key.sha256}/${start}`, { context, ttl });
    return partOf(bytes, { start: range.start - start, end: range.end - start });
  }

  private async load({ key, start, length, isWholeFile }: Block): Promise<Buffer> {
    const stream = await this.blobs.read(key, isWholeFile ? undefined : { start, end: start + length - 1 });
    const bytes = Buffer.concat((await stream.toArray()) as Buffer[]);
    if (isWholeFile ? sha256Hex(bytes) === key.sha256 : bytes.length === length) return bytes;
    throw new Error(`The stored file ${key.sha256} does not match its hash. Upload its release again.`);
  }

  private reclaim(name: string): Buffer | undefined {
    const memory = this.evicted.get(name)?.deref();
    this.evicted.delete(name);
    return memory && Buffer.from(memory);
  }
}
