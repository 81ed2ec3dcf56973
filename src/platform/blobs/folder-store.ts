import { randomUUID } from 'node:crypto';
import { copyFile, link, mkdir, open, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Readable } from 'node:stream';
import { type BlobKey, BlobStore, type ByteRange } from './blob-store.ts';

export class FolderStore extends BlobStore {
  constructor(private readonly root: string) {
    super();
  }

  async put(key: BlobKey, source: string): Promise<void> {
    const path = this.pathOf(key);
    const draft = `${path}.${randomUUID()}`;
    await mkdir(dirname(path), { recursive: true });
    try {
      await link(source, draft).catch(() => copyFile(source, draft));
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

  private pathOf({ tenantId, sha256 }: BlobKey): string {
    return join(this.root, tenantId, sha256);
  }
}

async function sync(path: string): Promise<void> {
  const file = await open(path);
  await file.sync().finally(() => file.close());
}
