import { Injectable } from '@nestjs/common';
import { BlobStore } from '../platform/blobs/blob-store.ts';
import { Database, lock, type Transaction } from '../platform/database/database.ts';
import { unavailable } from '../platform/http/problem.ts';
import { Log } from '../platform/log.ts';
import { errorCode } from '../platform/startup-error.ts';
import type { ReceivedFile } from './receive.ts';

const blobLock = (tenantId: string) => `blobs ${tenantId}`;

/** Keeps the blob store in step with the releases. A lock keeps a blob from being discarded as it is taken up. */
@Injectable()
export class ReleaseBlobsService {
  constructor(
    private readonly db: Database,
    private readonly store: BlobStore,
    private readonly log: Log,
  ) {}

  /** Call it in the transaction that writes the release: the row then never exists without its blobs. */
  async keep(tx: Transaction, tenantId: string, files: ReceivedFile[]): Promise<void> {
    await lock(tx, blobLock(tenantId));
    try {
      for (const { sha256, path } of files) await this.store.put({ tenantId, sha256 }, path);
    } catch (error) {
      this.log.warn('Could not write to the blob store.', error);
      throw errorCode(error) === 'ENOSPC'
        ? error
        : unavailable('The blob store is away or full. Nothing was stored; try again later.', 30);
    }
  }

  async discardUnused(tenantId: string, files: { sha256: string }[]): Promise<void> {
    await this.db
      .$transaction(async (tx) => {
        await lock(tx, blobLock(tenantId));
        for (const { sha256 } of files) {
          const users = await tx.release.count({ where: { tenantId, files: { array_contains: [{ sha256 }] } } });
          if (users === 0) await this.store.remove({ tenantId, sha256 });
        }
      })
      .catch((error: unknown) => {
        this.log.warn('Could not remove unused blobs.', error);
      });
  }
}
