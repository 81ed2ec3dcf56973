import { createHash } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { MultipartFile } from '@fastify/multipart';
import type { FastifyRequest } from 'fastify';
import { Problem } from '../platform/http/problem.ts';
import { errorCode, messageOf } from '../platform/startup-error.ts';
import { LIMITS } from '../protocol/limits.ts';

export interface ReceivedFile {
  name: string;
  path: string;
  sha256: string;
  size: number;
}

const tooLarge = (what: string) =>
  new Problem(413, 'too-large', `${what} is over the limit of ${LIMITS.capsuleBytes / 2 ** 20} MiB.`);

/** Streams the files of a multipart upload into a folder, hashing them on the way. */
export async function receiveFiles(request: FastifyRequest, folder: string): Promise<ReceivedFile[]> {
  if (!request.isMultipart())
    throw new Problem(415, 'not-multipart', 'Send the capsules as multipart/form-data, one file a part.');
  if (Number(request.headers['content-length']) > LIMITS.capsuleBytes + LIMITS.bodyBytes) throw tooLarge('The upload');
  const files: ReceivedFile[] = [];
  let room = LIMITS.capsuleBytes;
  try {
    for await (const part of request.files({
      limits: { fileSize: room + 1, files: LIMITS.releaseFiles, fields: 16 },
    })) {
      const file = await receive(part, join(folder, String(files.length)), room);
      files.push(file);
      room -= file.size;
    }
  } catch (error) {
    if (errorCode(error) === 'FST_FILES_LIMIT')
      throw new Problem(413, 'too-large', `A release has at most ${LIMITS.releaseFiles} files.`);
    const ours = error instanceof Problem || ['open', 'write'].includes((error as NodeJS.ErrnoException).syscall ?? '');
    throw ours
      ? error
      : new Problem(400, 'bad-upload', `The upload broke off (${messageOf(error)}). Nothing was stored.`);
  }
  return files;
}

async function receive(part: MultipartFile, path: string, room: number): Promise<ReceivedFile> {
  // Only ever shown: files are stored by hash, and reach boards under names of the server's making.
  const name = part.filename.replace(/[\p{Cc}\p{Cs}]/gu, '\ufffd').slice(-LIMITS.nameCharacters) || 'unnamed';
  const hash = createHash('sha256');
  let size = 0;
  async function* hashing(chunks: AsyncIterable<Buffer>) {
    for await (const chunk of chunks) {
      size += chunk.length;
      if (size > room) throw tooLarge(`With ${name}, the release`);
      hash.update(chunk);
      yield chunk;
    }
  }
  await pipeline(part.file, hashing, createWriteStream(path, { highWaterMark: 1 << 20 }));
  return { name, path, size, sha256: hash.digest('hex') };
}
