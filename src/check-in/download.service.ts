import type { Readable } from 'node:stream';
import { Injectable } from '@nestjs/common';
import { LRUCache } from 'lru-cache';
import { requireAdmitted, unknownDevice } from '../devices/identity.service.ts';
import { type CapsuleFile, hashesOf, sameSet } from '../decisions/catalog.ts';
import { type BlobKey, BlobStore, type ByteRange } from '../platform/blobs/blob-store.ts';
import { within } from '../platform/deadline.ts';
import { notFound, unavailable } from '../platform/http/problem.ts';
import type { DeviceCredential } from '../platform/http/route.ts';
import { Log } from '../platform/log.ts';
import { deviceProtocol } from '../protocol/api/device-protocol.ts';
import { CapsuleCache, partOf } from './capsule-cache.ts';
import { DeviceReader } from './device-reader.ts';
import { ModelCache, type ModelContext } from './model-cache.ts';

export interface Download {
  size: number;
  open(range?: ByteRange): Promise<Buffer | Readable>;
}

const LOOK = { patienceMs: 2000, restMs: 2000 };

const PRESIGN = { patienceMs: 2000, restMs: 10_000 };

@Injectable()
export class DownloadService {
  private readonly warn: (error: unknown) => void;
  private readonly cache: CapsuleCache;
  private readonly warnOfSigning: (error: unknown) => void;
  private presignsFrom = 0;
  /** A whole fleet may be asking for a file that is missing. */
  private readonly looks = new LRUCache<string, Promise<boolean>>({ max: 1000, ttl: LOOK.restMs });

  constructor(
    private readonly reader: DeviceReader,
    private readonly models: ModelCache,
    private readonly blobs: BlobStore,
    log: Log,
  ) {
    this.cache = new CapsuleCache(blobs);
    this.warn = log.throttledWarning('Could not read a capsule from the blob store.');
    this.warnOfSigning = log.throttledWarning('Could not sign a URL, so the server serves the files itself.');
  }

  async urlOf({ tenantId }: ModelContext, file: CapsuleFile): Promise<string> {
    const direct = 'bytes' in file ? null : await this.presign({ tenantId, sha256: file.sha256 });
    return direct ?? deviceProtocol.download.path.replace(':sha256', file.sha256);
  }

  /** A device gets the files of its own model, and no others. */
  async find(credential: DeviceCredential, sha256: string): Promise<Download> {
    const lookup = await this.reader.read(credential.deviceId);
    if (!lookup) throw unknownDevice();
    requireAdmitted(lookup.row, credential);
    const { tenantId, files } = await this.models.get(lookup.modelId, lookup.modelRevision);
    const file = files.get(sha256);
    if (!file) throw notFound('file', sha256);
    const open = async (range?: ByteRange) => {
      if ('bytes' in file) return partOf(file.bytes, range);
      return this.cache.read({ tenantId, sha256 }, file.size, range).catch((error: unknown) => {
        this.warn(error);
        throw unavailable('The file cannot be read now. Try again later.', 30);
      });
    };
    return { size: file.size, open };
  }

  /** Names the first of these files that the store cannot give. A store that is only slow is not at fault. */
  async faultInStore({ tenantId, model }: ModelContext, hashes: readonly string[]): Promise<string | undefined> {
    const release = [...model.releases.values()].find(({ files }) => sameSet(hashesOf(files), hashes));
    for (const { sha256, size } of release?.files ?? []) {
      const read = () =>
        this.cache.read({ tenantId, sha256 }, size, { start: 0, end: 0 }).then(
          () => true,
          () => false,
        );
      const look = this.looks.get(tenantId + sha256) ?? within(LOOK.patienceMs, 'The store', read()).catch(() => true);
      if (!this.looks.has(tenantId + sha256)) this.looks.set(tenantId + sha256, look);
      if (!(await look))
        return `the capsule ${sha256} of ${release?.version} is missing from the store, or damaged. Upload that release again.`;
    }
    return undefined;
  }

  /** Signing may wait for a service that hands out credentials. A check-in, which may carry a revert, must not. */
  private async presign(key: BlobKey): Promise<string | null> {
    if (performance.now() < this.presignsFrom) return null;
    try {
      return await within(PRESIGN.patienceMs, "The source of the store's credentials", this.blobs.presign(key));
    } catch (error) {
      this.warnOfSigning(error);
      this.presignsFrom = performance.now() + PRESIGN.restMs;
      return null;
    }
  }
}
