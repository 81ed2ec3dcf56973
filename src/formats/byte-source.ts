import { createHash } from 'node:crypto';
import { readSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { FormatError } from './format-error.ts';

export interface Span {
  offset: number;
  size: number;
}

/** Bytes that need not fit in memory: headers are read where they lie, and payloads are streamed. */
export interface ByteSource {
  readonly size: number;
  read(offset: number, size: number): Buffer;
  /** Each chunk is valid only until the next is asked for. */
  chunks(span: Span): AsyncIterable<Buffer> | Iterable<Buffer>;
}

const CHUNK_SIZE = 256 * 1024;

export function bufferSource(bytes: Buffer): ByteSource {
  const read = (offset: number, size: number) => {
    requireInside(bytes.length, offset, size);
    return bytes.subarray(offset, offset + size);
  };
  return { size: bytes.length, read, chunks: ({ offset, size }) => [read(offset, size)] };
}

export async function withFileSource<T>(path: string, use: (source: ByteSource) => Promise<T> | T): Promise<T> {
  const file = await open(path);
  try {
    const { size: fileSize } = await file.stat();
    return await use({
      size: fileSize,
      read(offset, size) {
        requireInside(fileSize, offset, size);
        const bytes = Buffer.alloc(size);
        readSync(file.fd, bytes, 0, size, offset);
        return bytes;
      },
      async *chunks({ offset, size }) {
        requireInside(fileSize, offset, size);
        const chunk = Buffer.alloc(Math.min(size, CHUNK_SIZE));
        for (let done = 0; done < size; done += chunk.length) {
          const { bytesRead } = await file.read(chunk, 0, Math.min(chunk.length, size - done), offset + done);
          yield chunk.subarray(0, bytesRead);
        }
      },
    });
  } finally {
    await file.close();
  }
}

/** A window on a source, with offsets counted from the window's start. */
export function slice(source: ByteSource, window: Span): ByteSource {
  requireInside(source.size, window.offset, window.size);
  const shifted = (offset: number, size: number) => {
    requireInside(window.size, offset, size);
    return window.offset + offset;
  };
  return {
    size: window.size,
    read: (offset, size) => source.read(shifted(offset, size), size),
    chunks: ({ offset, size }) => source.chunks({ offset: shifted(offset, size), size }),
  };
}

/** Up to `size` bytes from `offset`: fewer where the source ends sooner. */
export function peek(source: ByteSource, offset: number, size: number): Buffer {
  return offset >= source.size ? Buffer.alloc(0) : source.read(offset, Math.min(size, source.size - offset));
}

export async function hashSpan(source: ByteSource, span: Span, algorithm = 'sha256', suffix?: Buffer): Promise<Buffer> {
  const hash = createHash(algorithm);
  for await (const chunk of source.chunks(span)) hash.update(chunk);
  if (suffix) hash.update(suffix);
  return hash.digest();
}

export function sha256Hex(bytes: Buffer | string): string {
  return createHash('sha256').update(bytes).digest('hex');
}

function requireInside(limit: number, offset: number, size: number): void {
  if (offset < 0 || size < 0 || offset + size > limit) {
    throw new FormatError('out-of-range', `points at ${size} bytes from offset ${offset}, but has only ${limit}.`);
  }
}
