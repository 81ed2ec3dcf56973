import { Readable } from 'node:stream';
import { crc32, createInflateRaw } from 'node:zlib';
import xz from 'xz-decompress';
import { type ByteSource, peek } from '../byte-source.ts';
import { FormatError } from '../format-error.ts';
import { BannerScanner } from './banners.ts';

/** Of all that one payload unpacks to, this much is looked at; none of it is kept but the start of each part. */
export const MAX_UNPACKED_BYTES = 128 * 1024 * 1024;
const HEAD_BYTES = 1024 * 1024;
const STEP_BYTES = 64 * 1024;

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
const GZIP = { headerSize: 10, trailerSize: 8, headerCrc: 2, extra: 4, name: 8, comment: 16 };
const XZ_MAGIC = Buffer.from('\xfd7zXZ\0', 'latin1');
const XZ_FOOTER_SIZE = 12;

export type Compression = 'gzip' | 'xz';

export interface Unpacked {
  /** How many bytes the compressed stream takes up. */
  packedSize: number;
  size: number;
  head: Buffer;
  uBootVersion: string | null;
}

export function compressionOf(head: Buffer): Compression | null {
  if (head.subarray(0, 2).equals(GZIP_MAGIC)) return 'gzip';
  return head.subarray(0, 6).equals(XZ_MAGIC) ? 'xz' : null;
}

/** Unpacks the one stream with which the source begins, and stops after `room` bytes. */
export async function unpack(source: ByteSource, compression: Compression, room: number): Promise<Unpacked> {
  const banners = new BannerScanner();
  const head: Buffer[] = [];
  let size = 0;
  const take = (chunk: Uint8Array) => {
    if (size < HEAD_BYTES) head.push(Buffer.from(chunk));
    size += chunk.length;
    if (size > room) throw new FormatError('too-large', `unpacks to more than ${MAX_UNPACKED_BYTES / 2 ** 20} MiB`);
    banners.feed(chunk);
  };
  try {
    const packedSize = await (compression === 'gzip' ? gunzip : unxz)(source, take);
    return { packedSize, size, head: Buffer.concat(head), uBootVersion: banners.end().uBoot };
  } catch (error) {
    const tooLarge = error instanceof FormatError && error.code === 'too-large';
    throw tooLarge ? error : new FormatError('bad-compression', 'is damaged or cut off');
  }
}

/** zlib's own gunzip would run on into a second stream, and would not say where the first ends. */
async function gunzip(source: ByteSource, take: (chunk: Uint8Array) => void): Promise<number> {
  const flags = source.read(3, 1).readUInt8();
  let start = GZIP.headerSize;
  if (flags & GZIP.extra) start += 2 + source.read(start, 2).readUInt16LE();
  for (const text of [GZIP.name, GZIP.comment])
    if (flags & text) start += peek(source, start, STEP_BYTES).indexOf(0) + 1;
  if (flags & GZIP.headerCrc) start += 2;

  const input = Readable.from(steps(source, start, source.size));
  const inflate = input.pipe(createInflateRaw({ chunkSize: STEP_BYTES }));
  input.on('error', (error) => inflate.destroy(error));
  let crc = 0;
  try {
    for await (const chunk of inflate as AsyncIterable<Buffer>) {
      take(chunk);
      crc = crc32(chunk, crc);
    }
  } finally {
    input.destroy();
  }
  const end = start + inflate.bytesWritten;
  if (source.read(end, GZIP.trailerSize).readUInt32LE() !== crc) throw new Error('CRC mismatch');
  return end + GZIP.trailerSize;
}

async function unxz(source: ByteSource, take: (chunk: Uint8Array) => void): Promise<number> {
  const end = xzStreamEnd(source);
  for await (const chunk of new xz.XzReadableStream(
    Readable.toWeb(Readable.from(steps(source, 0, end))) as ReadableStream<Uint8Array>,
  ))
    take(chunk);
  return end;
}

/** A stream ends on a multiple of four, with a footer that has its own CRC and the letters YZ. */
function xzStreamEnd(source: ByteSource): number {
  for (let offset = 0; offset < Math.min(source.size, MAX_UNPACKED_BYTES); offset += STEP_BYTES) {
    const bytes = peek(source, offset, STEP_BYTES + XZ_FOOTER_SIZE);
    for (let at = bytes.indexOf('YZ', 10); at >= 0; at = bytes.indexOf('YZ', at + 1)) {
      if (at % 4 === 2 && bytes.readUInt32LE(at - 10) === crc32(bytes.subarray(at - 6, at))) return offset + at + 2;
    }
  }
  throw new Error('no footer');
}

function* steps(source: ByteSource, from: number, to: number): Iterable<Buffer> {
  for (let offset = from; offset < to; offset += STEP_BYTES)
    yield source.read(offset, Math.min(STEP_BYTES, to - offset));
}
