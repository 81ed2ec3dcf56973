import { randomUUID } from 'node:crypto';
import { constants, copyFile, mkdir, open, readdir, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { type BlobKey, blobKeyOf, BlobStore, type ByteRange, type StoredBlob } from './blob-store.ts';

export class FolderStore extends BlobStore {
  constructor(private readonly root: string) {
    super();
  }

  async put(key: BlobKey, source: string): Promise<void> {
    const path = this.pathOf(key);
    const draft = `${path}.${randomUUID()}`;
    await mkdir(dirname(path), { recursive: true });
    try {
      await copyFile(source, draft, constants.COPYFILE_FICLONE);
      await sync(draft);
      await rename(draft, path);
      await sync(dirname(path));
    } finally {
      await rm(draft, { force: true });
    }
  }

  async read(key: BlobKey, range?: ByteRange): Promise<Readable> {
    return (await open(this.pathOf(key))).createReadStream({ ...range, highWaterMark: 256 * 1024 });
  }

  presign(): Promise<null> {
    return Promise.resolve(null);
  }

  async remove(key: BlobKey): Promise<void> {
    await rm(this.pathOf(key), { force: true });
  }

  async *list(): AsyncIterable<StoredBlob> {
    await this.check();
    for (const name of await readdir(this.root, { recursive: true })) {
      const key = blobKeyOf(name);
      if (key) yield { ...key, storedAt: (await stat(this.pathOf(key))).mtime };
    }
  }

  async check(): Promise<void> {
    await mkdir(this.root, { recursive: true });
  }

  private pathOf({ tenantId, sha256 }: BlobKey): string {
    return join(this.root, tenantId, sha256);
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}
